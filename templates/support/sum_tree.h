/* Weights in a tree of eight branches, to change one and to draw one in logarithmic time.
   Sums are always formed anew from their parts, so no rounding error builds up. */
#pragma once
#include "runtime.h"
#include "scalar.h"

typedef struct {
    int levels;
    /* Level 0 has the leaves. `before` has the sum of the earlier weights in each group of eight. */
    double *weights[12], *before[12];
    unsigned char *is_stale[12];
    long leaves, groups[12];
} SumTree;

static void allocate_tree(Arena *arena, SumTree *tree, long leaves) {
    long groups = tree->leaves = leaves;
    tree->levels = 0;
    do {
        groups = groups > 8 ? (groups + 7) / 8 : 1;
        tree->groups[tree->levels] = groups;
        tree->weights[tree->levels] = take(arena, 8 * groups, sizeof(double));
        tree->before[tree->levels] = take(arena, 8 * groups, sizeof(double));
        tree->is_stale[tree->levels++] = take(arena, groups, 1);
    } while (groups > 1);
    tree->weights[tree->levels] = take(arena, 1, sizeof(double));
}

INLINE double tree_total(const SumTree *tree) { return tree->weights[tree->levels][0]; }

INLINE void sum_group(SumTree *tree, int level, long group) {
    const double *w = tree->weights[level] + 8 * group;
    double *before = tree->before[level] + 8 * group;
    double two = w[0] + w[1], four = two + (w[2] + w[3]), pair = w[4] + w[5], six = four + pair;
    before[1] = w[0], before[2] = two, before[3] = two + w[2], before[4] = four;
    before[5] = four + w[4], before[6] = six, before[7] = six + w[6];
    tree->weights[level + 1][group] = four + (pair + (w[6] + w[7]));
}

/* Bring the sums above these leaves up to date. The list is used as scratch. */
INLINE void resum(SumTree *tree, int *changed, long count) {
    for (int level = 0; level < tree->levels; level++) {
        /* Near the root, summing every group beats a loop whose length cannot be predicted. */
        if (tree->groups[level] <= 4) {
            for (long group = 0; group < tree->groups[level]; group++) sum_group(tree, level, group);
            continue;
        }
        unsigned char *is_stale = tree->is_stale[level];
        if (count <= 12) {
            for (long k = 0; k < count; k++) sum_group(tree, level, changed[k] >>= 3);
            continue;
        }
        long groups = 0;
        for (long k = 0; k < count; k++) {
            int group = changed[groups] = changed[k] >> 3;
            groups += !is_stale[group];
            is_stale[group] = 1;
        }
        for (long k = 0; k < groups; k++) {
            is_stale[changed[k]] = 0;
            sum_group(tree, level, changed[k]);
        }
        count = groups;
    }
}

/* The leaf at `*pick` along the total, leaving the distance into it; -1 if rounding hits none. */
INLINE long find_leaf(const SumTree *tree, double *pick) {
    long node = 0;
    double rest = *pick;
    for (int level = tree->levels - 1; level >= 0; level--) {
        const double *before = tree->before[level] + 8 * node;
        long passed = -1;
        for (int k = 0; k < 8; k++) passed += before[k] <= rest;
        rest -= before[passed];
        node = 8 * node + passed;
        if (tree->weights[level][node] == 0) return -1;
    }
    *pick = rest;
    return node;
}
