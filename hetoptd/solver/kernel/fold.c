/* Add one processor to a level of the table; methods/table.py has the mathematics.
 *
 * The previous level's falls and the processor's points are replayed in time order. Each event is combined with the
 * current best of the other side, and after each distinct time the sizes that improved are emitted. */
#include <float.h>
#include <math.h>

#include "kernel.h"

/* The current best per size. `bars` is what the scan reads: energies on the input side, ceilings on the output. */
typedef struct {
    double *bars;
    Fall *best;
    int32_t low, high; /* inputs: the sizes seen so far */
} Row;

typedef struct {
    const Fold *input;
    Row before, points, after;
    int32_t *point_sizes, distinct; /* for profiles too sparse to scan */
    int32_t *hits, *changed, changed_count;
    bool *is_changed;
} Level;

static inline int32_t least(int32_t a, int32_t b) { return a < b ? a : b; }
static inline int32_t most(int32_t a, int32_t b) { return a > b ? a : b; }

static bool open_row(Row *row, int32_t width, Budget *budget) {
    if (!RESIZE(budget, row->bars, width) || !RESIZE(budget, row->best, width)) return false;
    for (int32_t size = 0; size < width; size++) row->bars[size] = row->best[size].energy = INFINITY;
    row->low = width;
    row->high = -1;
    return true;
}

static void store(Row *row, Fall fall) {
    row->bars[fall.size] = fall.energy;
    row->best[fall.size] = fall;
    row->low = least(row->low, fall.size);
    row->high = most(row->high, fall.size);
}

/* Take `fall` (whose parent field holds its own index) plus `point` if that has less energy, or as much on fewer
 * processors. The caller has checked that it is below the ceiling. */
static inline void offer(Level *level, const Fall *fall, const Fall *point) {
    int32_t size = fall->size + point->size, busy = fall->busy + (point->point != IDLE);
    double energy = fall->energy + point->energy, tolerance = level->input->tolerance;
    Fall *best = &level->after.best[size];
    if (energy >= best->energy * (1 - tolerance) && busy >= best->busy) return;
    *best = (Fall){0, energy, size, busy, fall->parent, point->point};
    level->after.bars[size] = energy * (1 + tolerance) + DBL_MIN;
    if (!level->is_changed[size]) level->changed[level->changed_count++] = size;
    level->is_changed[size] = true;
}

static inline void try_pair(Level *level, const Fall *fall, const Fall *point) {
    int32_t size = fall->size + point->size;
    if (size >= level->input->low && size <= level->input->high &&
        fall->energy + point->energy < level->after.bars[size])
        offer(level, fall, point);
}

/* Combine `event` with every size of the other side's row. Returns the work done. */
static inline int32_t spread(Level *level, const Fall *event, const Row *other) {
    int32_t low = most(other->low, level->input->low - event->size);
    int32_t count = least(other->high, level->input->high - event->size) - low + 1;
    if (count <= 0) return 0;
    int32_t found =
        level->input->scan(other->bars + low, level->after.bars + low + event->size, event->energy, count, level->hits);
    for (int32_t hit = 0; hit < found; hit++) {
        const Fall *partner = &other->best[low + level->hits[hit]];
        if (other == &level->points) offer(level, event, partner);
        else offer(level, partner, event);
    }
    return count / 8 + found;
}

static int32_t add_fall(Level *level, int32_t index, bool sparse) {
    static const Fall idle = {.point = IDLE};
    Fall fall = level->input->falls[index];
    if (fall.size > level->input->high) return 0;
    fall.parent = index;
    store(&level->before, fall);
    try_pair(level, &fall, &idle);
    if (!sparse) return spread(level, &fall, &level->points);
    for (int32_t at = 0; at < level->distinct; at++)
        try_pair(level, &fall, &level->points.best[level->point_sizes[at]]);
    return level->distinct;
}

static int32_t add_point(Level *level, const Fall *point) {
    if (point->size > level->input->high || point->energy >= level->points.bars[point->size]) return 0;
    if (isinf(level->points.bars[point->size])) level->point_sizes[level->distinct++] = point->size;
    store(&level->points, *point);
    return spread(level, point, &level->before);
}

Fall *fold(const Fold *input, Budget *budget, int32_t *count) {
    Level level = {.input = input};
    Fall *out = NULL;
    int32_t width = input->high + 1, capacity = 0, largest = 0, falls = 0, points = 0;
    *count = 0;
    /* Decided from the profile alone, so that a narrow window breaks ties as the whole table does. */
    for (int32_t at = 0; at < input->point_count; at++) largest = most(largest, input->points[at].size);
    bool sparse = largest / 8 > input->point_count;

    if (!open_row(&level.before, width, budget) || !open_row(&level.points, least(width, largest + 1), budget) ||
        !open_row(&level.after, width, budget) || !RESIZE(budget, level.point_sizes, input->point_count) ||
        !RESIZE(budget, level.hits, width) || !RESIZE(budget, level.changed, width) ||
        !RESIZE(budget, level.is_changed, width))
        goto done;
    for (int32_t size = 0; size < width; size++) level.is_changed[size] = false;

    while (falls < input->fall_count || points < input->point_count) {
        double time = falls < input->fall_count ? input->falls[falls].time : INFINITY;
        if (points < input->point_count && input->points[points].time < time) time = input->points[points].time;
        while (falls < input->fall_count && input->falls[falls].time == time)
            if (!spend(budget, 4 + add_fall(&level, falls++, sparse))) goto done;
        while (points < input->point_count && input->points[points].time == time)
            if (!spend(budget, 4 + add_point(&level, &input->points[points++]))) goto done;

        int64_t needed = (int64_t)*count + level.changed_count;
        if (needed > capacity) {
            if (needed > INT32_MAX / 2) budget->status = OUT_OF_MEMORY;
            else capacity = (int32_t)(needed + needed / 2);
            if (budget->status != RUNNING || !RESIZE(budget, out, capacity)) goto done;
        }
        for (int32_t at = 0; at < level.changed_count; at++) {
            int32_t size = level.changed[at];
            level.is_changed[size] = false;
            out[*count] = level.after.best[size];
            out[(*count)++].time = time;
        }
        level.changed_count = 0;
    }
done:;
    void *scratch[] = {level.before.bars, level.before.best, level.points.bars, level.points.best, level.after.bars,
                       level.after.best,  level.point_sizes, level.hits,        level.changed,     level.is_changed};
    for (size_t at = 0; at < sizeof scratch / sizeof *scratch; at++) release(budget, scratch[at]);
    return out;
}
