/* The record of a run, for a sweep back through it. Each thread writes its own. */
#pragma once
#include <stdlib.h>

typedef struct { double *words; long count, room; int exhausted; void *owner; } Tape;

/* NULL while nothing is recorded. */
static _Thread_local Tape *open_tape;

/* Room for more words, which may move the earlier ones; or NULL. */
static double *extend_tape(Tape *tape, long count) {
    if (tape->count + count > tape->room) {
        long room = 2 * (tape->count + count) + 4096;
        /* With room to read a vector past the end. */
        double *words = tape->exhausted ? NULL : realloc(tape->words, (room + 8) * sizeof(double));
        if (!words) return tape->exhausted = 1, NULL;
        tape->words = words, tape->room = room;
    }
    tape->count += count;
    return tape->words + tape->count - count;
}
