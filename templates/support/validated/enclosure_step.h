/* One validated step, after Enszer and Stadtherr: an a-priori enclosure from the interval Taylor
 * series, then Taylor models of the series and the mean value theorem for the remainder. */
#pragma once
#include "variation.h"

#define PATH_PIECES 4
#define LEAST_TERMS 5

/* Coefficients 1 to `last` from coefficient 0, with the switches as they are during `since`. */
OUTLINE void expand(Solver *s, Expansion *e, long last, Interval time, Interval since) {
    const Equations *f = s->equations;
    Algebra *m = &e->m;
    long n = s->n;
    evaluate(e, f->hoist, 0, since, NULL);
    Number t = n_of(m, time);
    char *mark = m->next;
    for (long k = 0; k < last; k++) {
        m->next = mark;
        (k ? f->next_coefficient : f->first_coefficient)(m, k, t, e->series + k * n, e->results);
        for (long b = 0; b < f->series; b++)
            m->w[b][k] = memcpy(e->kept[k * f->series + b], m->w[b][k], m->bytes);
        Interval inverse = one_over(k + 1);
        for (long i = 0; i < n; i++) n_times(m, e->series[(k + 1) * n + i], e->results[i], inverse);
    }
}

/* All of a step that does not depend on its length. */
static int prepare_step(Solver *s, long terms) {
    long n = s->n;
    s->terms = terms;
    load_jets(s);
    expand(s, &s->jets, terms - 1, s->time, s->time);
    for (long k = 0; k < terms * n; k++)
        if (!has_slopes(s, s->jets.series[k])) return 0;
    expand(s, &s->models, terms - 1, s->time, s->time);
    for (long k = 0; k < terms * n; k++) {
        const Interval *jet = s->jets.series[k];
        if (!tm_is_valid(s->models.series[k])) return 0;
        Interval moved = about_zero(remainder_along(s, jet + 1));
        s->ranges[k] = meet(jet[0], i_add(tm_range(s->models.series[k]), moved));
    }
    return 1;
}

static Interval polynomial_path(const Solver *s, long i, double h) {
    Interval path = s->ranges[i];
    for (long piece = 0; piece < PATH_PIECES; piece++) {
        Interval span = {h * piece / PATH_PIECES, h * (piece + 1) / PATH_PIECES}, sum = point(0);
        for (long k = s->terms - 1; k >= 0; k--)
            sum = i_add(i_mul(sum, span), s->ranges[k * s->n + i]);
        path = hull(path, sum);
    }
    return path;
}

/* Keeps empty compartments exactly empty where nothing can enter them, as without any infected.
 * Any error there, however small, would grow into an epidemic. With Lipschitz rates on `rough`,
 * the solution that stays empty is the only one. */
static void keep_empty(Solver *s, Interval during) {
    long n = s->n, empty = 0;
    Number *series = s->intervals.series;
    for (long i = 0; i < n; i++) {
        empty += is_zero(s->path[i]);
        *JET(series[i]) = is_zero(s->path[i]) ? point(0) : s->rough[i];
    }
    if (!empty) return;
    /* Only the slopes of coefficient 0 are still needed, and these stay as they are. */
    for (long i = 0; i < n; i++) *JET(s->jets.series[i]) = s->rough[i];
    Number *rates = evaluate(&s->jets, s->equations->rates, 0, during, s->jets.series);
    for (long k = 0; k < s->equations->flows; k++)
        if (!has_slopes(s, rates[k])) return;
    for (long filled = 1; filled;) {
        expand(s, &s->intervals, 1, during, during);
        filled = 0;
        for (long i = 0; i < n; i++)
            if (is_zero(*JET(series[i])) && !is_zero(*JET(series[n + i])))
                *JET(series[i]) = s->rough[i], filled++;
    }
    for (long i = 0; i < n; i++)
        if (is_zero(*JET(series[i]))) s->last_term[i] = point(0);
}

/* Proves that every solution exists for a time h, with its last coefficient in `last_term`:
 * as long as it stays in `rough`, Taylor's theorem keeps it strictly inside. */
static int prove_step(Solver *s, double h, Interval during) {
    long n = s->n;
    Interval power = {0, i_power(point(h), s->terms).hi};
    Number *series = s->intervals.series;
    for (long i = 0; i < n; i++) s->rough[i] = s->path[i] = polynomial_path(s, i, h);
    for (int attempt = 0; attempt < 4; attempt++) {
        for (long i = 0; i < n; i++) {
            double margin = (attempt ? 0.25 : 0.01) * (s->rough[i].hi - s->rough[i].lo);
            margin += 0x1p-40 * magnitude(s->rough[i]) + 1e-200;
            *JET(series[i]) = s->rough[i] = i_add(s->rough[i], about_zero(margin));
        }
        expand(s, &s->intervals, s->terms, during, s->terms == 1 ? during : s->time);
        int is_inside = 1;
        for (long i = 0; i < n; i++) {
            s->last_term[i] = *JET(series[s->terms * n + i]);
            Interval image = i_add(s->path[i], i_mul(power, s->last_term[i]));
            if (!is_valid(image) || !is_valid(s->rough[i])) return 0;
            is_inside &= s->rough[i].lo < image.lo && image.hi < s->rough[i].hi;
            s->rough[i] = hull(s->rough[i], image);
        }
        if (is_inside) return keep_empty(s, during), 1;
    }
    return 0;
}

/* The truncation error of a proven step, over what is aimed at. Only the choice of steps uses it.
 */
static double error_ratio(const Solver *s, double h) {
    double worst = 1e-300;
    for (long i = 0; i < s->n; i++) {
        double error = radius(s->last_term[i]), unavoidable = 0;
        for (long k = s->terms - 1; k >= 0; k--) {
            const Model *coefficient = s->models.series[k * s->n + i];
            error *= h;
            unavoidable = k < 4 ? unavoidable * h + coefficient->rest : 0;
        }
        double size = magnitude(s->path[i]) + 1e-40 * s->largest + 1e-180;
        double unnoticed = 0.25 * unavoidable + 0.1 * s->remainder.reach[i] * h / whole_span(s->job);
        worst = greater(worst, error / (s->job->accuracy * size + unnoticed));
    }
    return worst;
}

static double first_step(const Solver *s) {
    double h = INFINITY;
    for (long k = s->terms - 1; k > 0 && k > s->terms - 3; k--)
        for (long i = 0; i < s->n; i++) {
            double size = magnitude(s->ranges[k * s->n + i]);
            h = lesser(h, pow(s->job->accuracy * (s->largest + 1e-180) / size, 1.0 / k));
        }
    return h;
}

/* The interval Jacobian of a long step is far wider than the true one, and swells the remainder.
 * Where that would add up over the run, steps are shortened. Only their choice depends on this. */
static double without_swelling(Solver *s, double h) {
    double rates[MOST_TERMS] = {0};
    const double *reach = s->remainder.reach;
    long n = s->n;
    for (long k = 1; k < s->terms; k++)
        for (long i = 0; i < n; i++) {
            const Interval *slopes = JET(s->jets.series[k * n + i]) + 1;
            double sum = 0;
            for (long j = 0; j < n; j++) sum += 0.5 * (slopes[j].hi - slopes[j].lo) * reach[j];
            if (reach[i] > 0) rates[k] = greater(rates[k], sum / reach[i]);
        }
    s->bearable = greater(2 * rates[1], 3 / whole_span(s->job));
    for (int tries = 0; tries < 6; tries++, h *= 0.8) {
        double rate = 0;
        for (long k = s->terms - 1; k > 0; k--) rate = rate * (h / s->stretch) + rates[k];
        if (!(rate > s->bearable)) break;
    }
    return h;
}

/* The rests of the coefficients do not cancel as the coefficients do, so a long step gains more
 * of them than several short ones. Only the choice of steps depends on this. */
static double without_rests(const Solver *s, double h) {
    double shortest = h / s->stretch;
    for (long i = 0; i < s->n; i++)
        for (; h > shortest; h *= 0.9) {
            double early = 0, all = 0;
            for (long k = s->terms - 1; k > 0; k--) {
                double rest = ((Model *)s->models.series[k * s->n + i])->rest;
                all = (all + rest) * h;
                early = k < 3 ? (early + rest) * h : 0;
            }
            if (!(all > 1.5 * early + 0.02 * s->remainder.reach[i])) break;
        }
    return h;
}

/* Where the box's width limits the steps, and the order does not, high orders are wasted. */
static void choose_order(Solver *s, int is_shortened, double ratio) {
    if (is_shortened && ratio < 0.1 && s->next_terms > LEAST_TERMS) s->next_terms--;
    else if (!is_shortened && ratio > 0.1 && s->next_terms < s->order) s->next_terms++;
}

/* Sets `ahead` and `slopes` to the flow over the time `h`, which lies within the proven step. */
OUTLINE void flow(Solver *s, const Model *h, Interval span) {
    const Space *space = s->space;
    Algebra *m = &s->models.m;
    long n = s->n;
    Interval power = i_power(span, s->terms);
    Model *product = fresh(m);
    for (long i = 0; i < n; i++) {
        Model *sum = s->ahead[i];
        tm_copy(space, sum, s->models.series[(s->terms - 1) * n + i]);
        for (long k = s->terms - 2; k >= 0; k--) {
            tm_mul(space, product, sum, h);
            tm_add(space, sum, product, s->models.series[k * n + i], 1);
        }
        tm_shift(sum, i_mul(power, s->last_term[i]));
        for (long j = 0; j < n; j++) {
            Interval slope = point(0);
            for (long k = s->terms - 1; k >= 0; k--)
                slope = i_add(i_mul(slope, span), JET(s->jets.series[k * n + i])[1 + j]);
            s->slopes[i * n + j] = slope;
        }
    }
}

static int switches_hold(Solver *s, Interval during) {
    Number *values = evaluate(&s->intervals, s->equations->switch_values, 0, during, NULL);
    for (long k = 0; k < s->equations->switches; k++)
        if (JET(values[k])->lo != JET(values[k])->hi) return 0;
    return 1;
}

/* Moves `smooth_until` towards `end`, as far as every switch is proven to keep its value. */
static void look_ahead(Solver *s, double end, double least) {
    if (s->smooth_until < s->time.hi) {
        if (!switches_hold(s, s->time)) return;
        s->smooth_until = s->time.hi;
    }
    double width = end - s->smooth_until;
    for (int tries = 0; tries < 300 && s->smooth_until < end && width > least / 4; tries++) {
        double until = lesser(s->smooth_until + width, end);
        if (switches_hold(s, (Interval){s->smooth_until, until}))
            s->smooth_until = until, width *= 1.5;
        else width /= 2;
    }
}

static int name_bad_rate(Solver *s, int otherwise) {
    load_jets(s);
    Number *rates = evaluate(&s->jets, s->equations->rates, 0, s->time, s->jets.series);
    for (long k = 0; k < s->equations->flows; k++)
        if (!has_slopes(s, rates[k])) return s->job->culprit = k, BAD_RATE;
    return otherwise;
}

/* Proves a step towards `goal`, and gives its `end`: the goal itself, or a double before it.
 *
 * Where a switch may change, the step has order 1, which needs only the hull of the rates. */
static int find_step(Solver *s, Interval goal, Interval *end, int *has_arrived) {
    const Job *job = s->job;
    double now = s->time.hi,
           least = 0x1p-51 * greater(fabs(now), 0x1p-20 * (goal.hi - now)) + 1e-300;
    double limit = INFINITY;
    if (s->equations->switches) {
        look_ahead(s, goal.hi, least);
        if (s->smooth_until < greater(goal.hi, now)) limit = lesser(s->smooth_until, down(goal.lo));
    }
    int is_crossing = limit < now + least;
    if (!prepare_step(s, is_crossing ? 1 : s->next_terms)) return name_bad_rate(s, TOO_WIDE);
    double h = job->step ? job->step : s->next_step ? s->next_step : first_step(s);
    if (is_crossing) {
        h = s->crossing_step = greater(lesser(2 * s->crossing_step, h / 4), 2 * least);
        limit = INFINITY;
        evaluate(&s->models, s->equations->switch_values, 0, (Interval){s->time.lo, now + h}, NULL);
    } else {
        s->crossing_step = 0;
    }
    double wanted = h;
    if (!is_crossing && !job->step) h = without_rests(s, without_swelling(s, h));
    int is_shortened = h < wanted;
    for (double tried = h;;) {
        double until = lesser(now + h, limit);
        *has_arrived = until >= goal.lo;
        *end = *has_arrived ? goal : point(until);
        h = greater(i_sub(*end, s->time).hi, 0);
        int is_proven = prove_step(s, h, (Interval){s->time.lo, greater(end->hi, now)});
        if (is_proven && (is_crossing || job->step)) return PROVEN;
        double ratio = is_proven ? error_ratio(s, h) : INFINITY;
        double factor = is_proven ? 0.95 * pow(ratio, -1.0 / s->terms) : 0.4;
        if (ratio <= 4 || (is_proven && h <= 64 * least)) {
            s->next_step = lesser(h * factor, greater(2 * h, wanted));
            s->next_step = greater(s->next_step, 64 * least);
            choose_order(s, is_shortened && h >= 0.99 * tried, ratio);
            return PROVEN;
        }
        if (h <= 64 * least) return name_bad_rate(s, NO_STEP);
        wanted = h *= greater(factor, 0.2);
    }
}
