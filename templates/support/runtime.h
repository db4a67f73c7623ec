/* Memory, the queue of runs, and the way back to Python. */
#pragma once
#include <Python.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

/* Zeroed memory, aligned for vectors, that is all freed at once. */
typedef struct { void *blocks; char *next; size_t left; int exhausted; } Arena;

static __attribute__((noinline)) void *take(Arena *arena, size_t count, size_t size) {
    size_t bytes = (count * size + 64) & ~(size_t)63;
    if (bytes > arena->left) {
        size_t room = bytes > 32768 ? bytes : 32768;
        /* With room to align the first array, and to read a vector past the end of the last. */
        char *block = malloc(room + 192);
        if (!block) {
            arena->exhausted = 1;
            return NULL;
        }
        *(void **)block = arena->blocks;
        arena->blocks = block;
        arena->next = (char *)(((uintptr_t)block + 127) & ~(uintptr_t)63);
        arena->left = room;
    }
    arena->next += bytes;
    arena->left -= bytes;
    return memset(arena->next - bytes, 0, bytes);
}

static void release(Arena *arena) {
    while (arena->blocks) {
        void *block = arena->blocks;
        arena->blocks = *(void **)block;
        free(block);
    }
}

static inline uint64_t count_up(uint64_t *word) { return __atomic_fetch_add(word, 1, __ATOMIC_RELAXED); }
static inline uint64_t peek(uint64_t *word) { return __atomic_load_n(word, __ATOMIC_RELAXED); }

static inline double seconds(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec + 1e-9 * now.tv_nsec;
}

/* Report progress and run signal handlers. On failure the exception waits for raise_pending. */
static int call_python(PyObject *poll, double progress) {
    PyGILState_STATE state = PyGILState_Ensure();
    int failed = PyErr_CheckSignals();
    if (!failed && poll != Py_None) {
        PyObject *result = PyObject_CallFunction(poll, "d", progress);
        failed = !result;
        Py_XDECREF(result);
    }
    PyGILState_Release(state);
    return failed;
}

static inline int raise_pending(void) { return PyErr_Occurred() ? -1 : 0; }

/* The memory of a contiguous array, which its owner keeps alive throughout the call. */
static void *memory_of(PyObject *array, int item_size, long *count) {
    Py_buffer view;
    if (PyObject_GetBuffer(array, &view, PyBUF_C_CONTIGUOUS)) return NULL;
    void *memory = view.buf;
    int fits = view.itemsize == item_size;
    *count = view.len / item_size;
    PyBuffer_Release(&view);
    if (!fits) PyErr_SetString(PyExc_TypeError, "an array has the wrong type");
    return fits ? memory : NULL;
}
