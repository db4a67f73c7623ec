/* Many Poisson or binomial counts at once, by the methods of counts.h, with the lanes kept full:
   each pass works through a list of the draws that still need it.

   A draw takes its random words from its own `ticket`, by SplitMix64, so it depends neither on the
   other draws nor on the number of lanes. Tickets are a random word plus multiples of TICKET_STEP.
   Arrays have room to be read and written up to the end of their last vector. */
#pragma once
#include "random.h"

#define TICKET_STEP ((uint64_t)0x9e3779b97f4a7c15)
#define WORD_STEP ((uint64_t)0xd1b54a32d192ed03)
#define NOT_INLINE static __attribute__((noinline, unused))

/* Means below LEAST_PROPOSED are inverted, and pass LONGEST_WALK with a chance below 1e-30. */
enum { CHUNK = 512, LEAST_PROPOSED = 20, LONGEST_WALK = 120 };

typedef struct { long count; int items[CHUNK + 8]; } List;

/* Add the place `first + k` for each lane k in the set. */
INLINE void append_places(List *list, long *count, int first, unsigned set) {
    typedef int four __attribute__((vector_size(16), aligned(4)));
    static const four lanes[16] = {{0}, {0}, {1}, {0, 1}, {2}, {0, 2}, {1, 2}, {0, 1, 2}, {3}, {0, 3},
                                   {1, 3}, {0, 1, 3}, {2, 3}, {0, 2, 3}, {1, 2, 3}, {0, 1, 2, 3}};
    for (int k = 0; k < LANES; k += 4) {
        unsigned some = (set & ((1 << LANES) - 1)) >> k & 15;
        *(four *)(list->items + *count) = lanes[some] + (first + k);
        *count += __builtin_popcount(some);
    }
}

/* The last vector is filled up with the last item, whose draw comes out the same each time. */
INLINE void close_list(List *list, long count) {
    list->count = count;
    for (int k = 0; count && k < LANES - 1; k++) list->items[count + k] = list->items[count - 1];
}

INLINE unsigned first_lanes(long count) { return count < LANES ? (1u << count) - 1 : ~0u; }

INLINE vec gathered(const void *array, const int *items) {
    /* Lane by lane, the vector would go through memory and stall. */
#define AT(k) ((const double *)array)[items[k]]
#if LANES == 8
    return (vec){AT(0), AT(1), AT(2), AT(3), AT(4), AT(5), AT(6), AT(7)};
#elif LANES == 4
    return (vec){AT(0), AT(1), AT(2), AT(3)};
#elif LANES == 2
    return (vec){AT(0), AT(1)};
#else
    return AT(0);
#endif
#undef AT
}

INLINE void scatter(double *array, const int *items, vec a) {
    for (int k = 0; k < LANES; k++) array[items[k]] = LANE(a, k);
}

INLINE vec uniform_for(bits ticket, uint64_t word) {
    bits z = ticket + word * WORD_STEP;
    SCRAMBLE(z);
    return uniform_of(z);
}

/* Tickets `first` and on, for each of `width` runs side by side: 1 or LANES. With 1, up to a
   vector more is written. */
INLINE void number_tickets(uint64_t *tickets, const uint64_t *nonces, int width, uint64_t first, long count) {
    bits next;
    for (int k = 0; k < LANES; k++) LANE(next, k) = nonces[k % width] + (first + k / width) * TICKET_STEP;
    for (long i = 0; i < count * width; i += LANES, next += LANES / width * TICKET_STEP)
        memcpy(tickets + i, &next, sizeof next);
}

/* For a size below 2^51. */
INLINE vec round_down(vec a) {
    vec nearest = (a + 0x1.8p52) - 0x1.8p52;
    return nearest - only(is_less(a, nearest), splat(1));
}

/* log((b + excess) / b), to a few units in its own last place. `a` is that sum, above 0. */
INLINE vec log_ratio(vec a, vec b, vec excess) {
    const uint64_t one = 0x3ff0000000000000;
    bits biased = (bits_of(a) - bits_of(b) + (one + (1ULL << 51))) >> 52;
    vec exponent = from_bits(biased | 0x4330000000000000) - (0x1p52 + 1023);
    vec near = from_bits(bits_of(b) + (biased << 52) - one);
    vec s = blend(is_equal(exponent, splat(0)), excess, a - near) / (a + near), z = s * s, zz = z * z;
    vec even = splat(2.0 / 21), odd = splat(0);
    for (int k = 17; k > 0; k -= 4) {
        even = v_fma(even, zz, splat(2.0 / k));
        odd = v_fma(odd, zz, splat(2.0 / (k + 2)));
    }
    return v_fma(exponent, splat(0.69314718055994530942), s * v_fma(odd, z, even));
}

INLINE vec log_over(vec a, vec b) { return log_ratio(a, b, a - b); }

/* exp(a) is `*power` times one more than the result. For a <= 0. */
INLINE vec reduced_exp(vec a, vec *power) {
    a = larger(splat(-700), a);
    vec shifted = v_fma(a, splat(1.4426950408889634), splat(0x1.8p52)), k = shifted - 0x1.8p52;
    vec r = v_fma(k, splat(-1.90821492927058770002e-10), v_fma(k, splat(-6.93147180369123816490e-01), a));
    static const double terms[] = {1. / 6227020800, 1. / 479001600, 1. / 39916800, 1. / 3628800,
        1. / 362880, 1. / 40320, 1. / 5040, 1. / 720, 1. / 120, 1. / 24, 1. / 6, 1. / 2};
    vec rr = r * r, odd = splat(terms[0]), even = splat(terms[1]);
    for (int j = 2; j < 12; j += 2) {
        odd = v_fma(odd, rr, splat(terms[j]));
        even = v_fma(even, rr, splat(terms[j + 1]));
    }
    *power = from_bits((bits_of(shifted) << 52) + 0x3ff0000000000000);
    return v_fma(rr, v_fma(odd, r, even), r);
}

/* Turn each hazard into the chance 1 - exp(-hazard). */
NOT_INLINE void chances_of(double *hazards, long count) {
    for (long i = 0; i < count; i += LANES) {
        vec power, rest = reduced_exp(-load_lanes(hazards + i), &power), chance = (1.0 - power) - power * rest;
        memcpy(hazards + i, &chance, sizeof chance);
    }
}

/* log(k!) less (k + 1/2) log(k + 1) - (k + 1) + log(2 pi) / 2. */
INLINE vec stirling_rest(vec k) {
    static const double first[] = {0.08106146679532726, 0.04134069595540929, 0.02767792568499834,
        0.02079067210376509, 0.01664469118982119, 0.01387612882307075, 0.01189670994589177};
    vec r = 1.0 / (k + 1.0), rr = r * r, sum = splat(1. / 1188);
    sum = v_fma(v_fma(sum, rr, splat(-1. / 1680)), rr, splat(1. / 1260));
    sum = r * v_fma(v_fma(sum, rr, splat(-1. / 360)), rr, splat(1. / 12));
    for (unsigned set = lane_set(is_less(k, splat(7))); rarely(set); set &= set - 1)
        set_lane(&sum, first_lane(set), first[(int)get_lane(&k, first_lane(set))]);
    return sum;
}

/* A law in each lane. A binomial one counts the rarer outcome, so it may be `flipped`. */
typedef struct { vec n, p, mean; mask flipped; } Law;

INLINE Law law_of(int is_binomial, vec n, vec p) {
    if (!is_binomial) return (Law){n, p, smaller(splat(0x1p54), p), no_lanes()};
    mask flipped = is_less(splat(0.5), p);
    p = blend(flipped, 1.0 - p, p);
    return (Law){n, p, n * p, flipped};
}

INLINE Law law_at(int is_binomial, const double *n, const double *p, const int *items) {
    return law_of(is_binomial, is_binomial ? gathered(n, items) : splat(0), gathered(p, items));
}

#define FOUR(k) 1. / (k + 1), 1. / (k + 2), 1. / (k + 3), 1. / (k + 4)
#define TWENTY(k) FOUR(k), FOUR(k + 4), FOUR(k + 8), FOUR(k + 12), FOUR(k + 16)
#define FORTY(k) TWENTY(k), TWENTY(k + 20)

/* The loops are short, and hand on their results in arrays, so that the processor overlaps turns. */
#define EACH(v, list) for (long v = 0; v * LANES < (list)->count; v++)
typedef vec Column[CHUNK / LANES];

INLINE void invert_all(int is_binomial, const List *list, const double *n, const double *p,
                       const uint64_t *tickets, double *out) {
    static const double inverses[LONGEST_WALK] = {FORTY(0), FORTY(40), FORTY(80)};
    Column rests, masses, odds, trials;
    mask flipped[CHUNK / LANES];
    EACH(v, list) rests[v] = uniform_for(bits_of(gathered(tickets, list->items + v * LANES)), 0);
    EACH(v, list) {
        Law law = law_at(is_binomial, n, p, list->items + v * LANES);
        trials[v] = law.n, flipped[v] = law.flipped;
        odds[v] = is_binomial ? law.p / (1.0 - law.p) : law.mean;
        masses[v] = is_binomial ? law.p : -law.mean;
    }
    if (is_binomial) EACH(v, list) masses[v] = trials[v] * log_ratio(1.0 - masses[v], splat(1), -masses[v]);
    EACH(v, list) {
        vec power, rest = reduced_exp(masses[v], &power);
        rests[v] = (rests[v] - power) - power * rest;
        masses[v] = v_fma(power, rest, power);
    }
    EACH(v, list) {
        vec rest = rests[v], mass = masses[v], ratio = odds[v], left = trials[v], k = splat(0);
        long walked = 0;
        do {
            for (int j = 0; j < 8; j++, walked++) {
                k += only(is_less(splat(0), rest), splat(1));
                mass *= is_binomial ? left * (ratio * inverses[walked]) : ratio * inverses[walked];
                left -= 1.0;
                rest -= mass;
            }
        } while (any_lane(is_less(splat(0), rest)) && walked < LONGEST_WALK);
        /* Only rounding, about once in 1e15 draws, leaves a rest. */
        masses[v] = only(is_at_most(rest, splat(0)), k);
    }
    EACH(v, list) scatter(out, list->items + v * LANES, is_binomial ? blend(flipped[v], trials[v] - masses[v], masses[v]) : masses[v]);
}

typedef struct { vec a, b; } Hat;

INLINE Hat hat_of(int is_binomial, vec sd, vec p) {
    vec b = v_fma(splat(2.53), sd, splat(is_binomial ? 1.15 : 0.931));
    return (Hat){is_binomial ? v_fma(splat(0.0248), b, 0.01 * p - 0.0873) : v_fma(splat(0.02483), b, splat(-0.059)), b};
}

INLINE vec whole_near(vec mean) { return (mean + 0x1p52) - 0x1p52; }

/* One round of proposals, by their place in the list of open draws. */
typedef struct { Column n, p, sd, u, v, k; } Round;

/* Write a proposal for each open draw, and list the places of those that the squeeze leaves in doubt. */
INLINE void propose_all(int is_binomial, const List *open, const double *n, const double *p,
                        const uint64_t *tickets, uint64_t word, double *out, Round *r, List *doubtful) {
    Column shifted;
    mask flipped[CHUNK / LANES];
    long count = 0;
    EACH(v, open) {
        bits ticket = bits_of(gathered(tickets, open->items + v * LANES));
        r->u[v] = uniform_for(ticket, word) - 0.5;
        r->v[v] = uniform_for(ticket, word + 1);
    }
    EACH(v, open) {
        Law law = law_at(is_binomial, n, p, open->items + v * LANES);
        r->n[v] = law.n, r->p[v] = is_binomial ? law.p : law.mean, flipped[v] = law.flipped;
        r->sd[v] = v_sqrt(is_binomial ? law.mean * (1.0 - law.p) : law.mean);
    }
    EACH(v, open) {
        Hat hat = hat_of(is_binomial, r->sd[v], r->p[v]);
        vec edge = 0.5 - v_abs(r->u[v]);
        shifted[v] = v_fma((hat.a + hat.a) / edge + hat.b, r->u[v], splat(is_binomial ? 0.5 : 0.43));
        mask is_low = is_binomial ? is_at_most(splat(4.2), (0.92 - r->v[v]) * hat.b)
                                  : is_at_most(splat(3.6224), (0.9277 - r->v[v]) * (hat.b - 2.0));
        unsigned squeezed = lane_set(is_low & is_at_most(splat(0.07), edge));
        append_places(doubtful, &count, v * LANES, ~squeezed & first_lanes(open->count - v * LANES));
    }
    close_list(doubtful, count);
    EACH(v, open) {
        vec mean = is_binomial ? r->n[v] * r->p[v] : r->p[v], whole = whole_near(mean);
        vec k = r->k[v] = whole + round_down(shifted[v] + (mean - whole));
        scatter(out, open->items + v * LANES, is_binomial ? blend(flipped[v], r->n[v] - k, k) : k);
    }
}

/* The margin by which the probability of each doubtful proposal lies above its point under the hat,
   as a difference of logarithms in which nothing large cancels. */
INLINE void find_margins(int is_binomial, const List *doubtful, const Round *r, vec *margins) {
    Column ns, ps, ks, modes, tops, bottoms;
    EACH(v, doubtful) {
        const int *places = doubtful->items + v * LANES;
        vec sd = gathered(r->sd, places), edge = 0.5 - v_abs(gathered(r->u, places)), square = edge * edge;
        Hat hat = hat_of(is_binomial, sd, ps[v] = gathered(r->p, places));
        tops[v] = gathered(r->v, places) * sd * square *
                  (is_binomial ? 2.83 * hat.b + 5.1 : (1.1239 * (hat.b - 3.4) + 1.1328) * 2.5066282746310002);
        bottoms[v] = v_fma(hat.b, square, hat.a) * (is_binomial ? hat.b : hat.b - 3.4);
    }
    EACH(v, doubtful) {
        const int *places = doubtful->items + v * LANES;
        vec k = gathered(r->k, places), n = ns[v] = is_binomial ? gathered(r->n, places) : splat(0x1p60);
        vec mean = is_binomial ? n * ps[v] : ps[v], whole = whole_near(mean);
        mask inside = is_at_most(splat(0), k) & is_at_most(k, n);
        ks[v] = blend(inside, k, whole);
        margins[v] = only(~inside, splat(-INFINITY));
        if (is_binomial) modes[v] = whole + round_down(mean - whole + ps[v]);
    }
    EACH(v, doubtful) margins[v] -= log_over(tops[v], bottoms[v]);
    if (!is_binomial) {
        EACH(v, doubtful) {
            vec excess = ks[v] - ps[v] + 1.0;
            margins[v] += excess - (ks[v] + 0.5) * log_ratio(ks[v] + 1.0, ps[v], excess);
        }
        EACH(v, doubtful) margins[v] -= stirling_rest(ks[v]);
        return;
    }
    EACH(v, doubtful)
        margins[v] += (ks[v] - modes[v]) * log_over(ps[v] * (ns[v] - modes[v] + 1.0), (1.0 - ps[v]) * (modes[v] + 1.0));
    /* The factorials of the successes, and then those of the failures. */
    for (int side = 0; side < 2; side++) {
        EACH(v, doubtful) margins[v] -= (ks[v] + 0.5) * log_over(ks[v] + 1.0, modes[v] + 1.0);
        EACH(v, doubtful) {
            margins[v] += stirling_rest(modes[v]) - stirling_rest(ks[v]);
            ks[v] = ns[v] - ks[v], modes[v] = ns[v] - modes[v];
        }
    }
}

INLINE void reject_all(int is_binomial, List *open, const double *n, const double *p,
                       const uint64_t *tickets, double *out) {
    Round round;
    Column margins;
    List doubtful, rejected;
    for (uint64_t word = 0; open->count; word += 2) {
        long count = 0;
        propose_all(is_binomial, open, n, p, tickets, word, out, &round, &doubtful);
        find_margins(is_binomial, &doubtful, &round, margins);
        EACH(v, &doubtful) {
            unsigned set = lane_set(is_less(margins[v], splat(0))) & first_lanes(doubtful.count - v * LANES);
            append_places(&rejected, &count, v * LANES, set);
        }
        for (long k = 0; k < count; k++) open->items[k] = open->items[doubtful.items[rejected.items[k]]];
        close_list(open, count);
    }
}

INLINE void draw_chunk(int is_binomial, const double *n, const double *p, const uint64_t *tickets,
                       double *out, long count) {
    List small, large;
    long smalls = 0, larges = 0;
    for (long i = 0; i < count; i += LANES) {
        Law law = law_of(is_binomial, is_binomial ? load_lanes(n + i) : splat(0), load_lanes(p + i));
        unsigned some = lane_set(is_less(splat(0), law.mean)) & first_lanes(count - i);
        unsigned few = lane_set(is_less(law.mean, splat(LEAST_PROPOSED)));
        append_places(&small, &smalls, i, some & few);
        append_places(&large, &larges, i, some & ~few);
        vec none = only(law.flipped, law.n);
        memcpy(out + i, &none, sizeof none);
    }
    close_list(&small, smalls);
    close_list(&large, larges);
    invert_all(is_binomial, &small, n, p, tickets, out);
    reject_all(is_binomial, &large, n, p, tickets, out);
}

/* A chance or a mean that is NaN gives 0. */
NOT_INLINE void draw_binomials(const double *trials, const double *chances, const uint64_t *tickets,
                               double *out, long count) {
    for (long i = 0; i < count; i += CHUNK)
        draw_chunk(1, trials + i, chances + i, tickets + i, out + i, count - i < CHUNK ? count - i : CHUNK);
}

NOT_INLINE void draw_poissons(const double *means, const uint64_t *tickets, double *out, long count) {
    for (long i = 0; i < count; i += CHUNK)
        draw_chunk(0, means, means + i, tickets + i, out + i, count - i < CHUNK ? count - i : CHUNK);
}

INLINE double next_of_ticket(uint64_t *ticket) {
    return ((scramble(*ticket += WORD_STEP) >> 12) + 0.5) * 0x1p-52;
}

/* A gamma variable of mean 1, by Marsaglia and Tsang, "A simple method for generating gamma variables". */
NOT_INLINE double draw_gamma(double variance, uint64_t ticket) {
    if (variance < 1e-32) return 1;
    double shape = 1 / variance, d = shape + (shape < 1) - 1. / 3, c = 1 / sqrt(9 * d);
    double boost = shape < 1 ? pow(next_of_ticket(&ticket), variance) : 1;
    for (;;) {
        double a = 2 * next_of_ticket(&ticket) - 1, b = 2 * next_of_ticket(&ticket) - 1, r = a * a + b * b;
        if (r >= 1) continue;
        double x = a * sqrt(-2 * log(r) / r), w = c * x, u = next_of_ticket(&ticket);
        if (w > -1 && (u < 1 - 0.0331 * (x * x) * (x * x) ||
                       log(u) < 0.5 * x * x + d * (3 * log1p(w) - w * (3 + w * (3 + w)))))
            return boost * (d * variance) * (1 + w) * (1 + w) * (1 + w);
    }
}
