/* The draws of a lone run, made ahead: its stream runs on the integer unit, and its logarithms
   fill all lanes. They are the numbers that next_exponential and next_uniform would give in turn. */
#pragma once
#include "random.h"

enum { DRAWS = 64 };
typedef struct { double waits[DRAWS], shares[DRAWS]; } Draws;

static __attribute__((noinline)) void draw_ahead(Streams *streams, Draws *draws) {
    uint64_t s[4];
    bits words[2][DRAWS / LANES];
    for (int k = 0; k < 4; k++) s[k] = LANE(streams->word[k], 0);
    for (int k = 0; k < DRAWS; k++) {
        XOSHIRO(uint64_t, s, ((uint64_t *)words[0])[k]);
        XOSHIRO(uint64_t, s, ((uint64_t *)words[1])[k]);
    }
    for (int k = 0; k < 4; k++) LANE(streams->word[k], 0) = s[k];
    for (int k = 0; k < DRAWS / LANES; k++) {
        vec wait = minus_log(uniform_of(words[0][k])), share = uniform_of(words[1][k]);
        memcpy(draws->waits + k * LANES, &wait, sizeof wait);
        memcpy(draws->shares + k * LANES, &share, sizeof share);
    }
}
