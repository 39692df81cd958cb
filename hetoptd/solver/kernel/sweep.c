/* The Lagrangian at one price for many time limits, in one pass over the points. */
#include <math.h>

#include "kernel.h"

/* The first edge that is at least `time`; the last one is. */
static inline int32_t edge_of(const double *edges, int32_t count, double time) {
    int32_t low = 0;
    for (; count > 1; count -= count / 2) low += edges[low + count / 2 - 1] < time ? count / 2 : 0;
    return low;
}

void sweep(const Pool *pool, double weight, double price, const double *edges, int32_t count, double *sums,
           Budget *budget) {
    int32_t words = (count + 63) / 64;
    double *least = NULL;     /* of this kind, among the points that each edge is the first to admit */
    uint64_t *touched = NULL; /* which of those are set */
    if (!RESIZE(budget, least, count) || !RESIZE(budget, touched, words)) goto done;
    for (int32_t edge = 0; edge < count; edge++) sums[edge] = least[edge] = 0;
    for (int32_t word = 0; word < words; word++) touched[word] = 0;

    for (int32_t kind = 0; kind < pool->kinds; kind++) {
        double base = 0, last_time = INFINITY, last_value = 0;
        for (int64_t point = pool->starts[kind]; point < pool->starts[kind + 1]; point++) {
            double time = pool->times[point];
            double value = weight * pool->energies[point] - price * (double)pool->sizes[point];
            if (time <= edges[0]) {
                base = value < base ? value : base;
            } else if (time <= edges[count - 1] && value < base && (time < last_time || value < last_value)) {
                int32_t edge = edge_of(edges, count, time);
                if (value < least[edge]) least[edge] = value;
                touched[edge / 64] |= (uint64_t)1 << edge % 64;
                last_time = time;
                last_value = value;
            }
        }
        double copies = (double)pool->counts[kind];
        sums[0] += copies * base;
        for (int32_t word = 0; word < words; word++)
            for (; touched[word]; touched[word] &= touched[word] - 1) {
                int32_t edge = 64 * word + __builtin_ctzll(touched[word]);
                if (least[edge] < base) {
                    sums[edge] += copies * (least[edge] - base);
                    base = least[edge];
                }
                least[edge] = 0;
            }
    }
    for (int32_t edge = 1; edge < count; edge++) sums[edge] += sums[edge - 1];
done:
    release(budget, least);
    release(budget, touched);
}
