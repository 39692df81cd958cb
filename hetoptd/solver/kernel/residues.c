/* What it costs at least to change a sum by each residue of the period, if every move could be made any number of
 * times. This sees what the linear rates miss: that whole periods may be cheap while all that lies between is dear. */
#include <math.h>
#include <stdlib.h>

#include "kernel.h"

/* Allow one more move. It splits the residues into cycles; twice round a cycle settles it from any start. */
static void add_move(double *least, int64_t period, Option move) {
    int64_t cycles = gcd(period, move.change);
    for (int64_t start = 0; start < cycles; start++) {
        double cost = least[start];
        for (int64_t at = start, steps = 2 * period / cycles; steps--;) {
            at += move.change - (at + move.change >= period ? period : 0);
            least[at] = cost = cost + move.cost < least[at] ? cost + move.cost : least[at];
        }
    }
}

double *residue_costs(const Knapsack *problem, const Relaxation *relaxed, Option *scratch, Budget *budget) {
    int64_t period = relaxed->period;
    double *least = NULL;
    Option *moves = NULL;
    if (!RESIZE(budget, least, period) || !RESIZE(budget, moves, period)) goto done;
    for (int64_t residue = 0; residue < period; residue++) {
        least[residue] = residue ? INFINITY : 0;
        moves[residue] = (Option){residue, INFINITY, IDLE};
    }
    for (int32_t index = 0; index < relaxed->group_count; index++)
        for (int32_t at = list_moves(problem, relaxed, index, period, INFINITY, scratch); at--;)
            if (scratch[at].cost < moves[scratch[at].change].cost) moves[scratch[at].change] = scratch[at];
    size_t count = 0;
    for (int64_t residue = 0; residue < period; residue++)
        if (moves[residue].cost < INFINITY) moves[count++] = moves[residue];
    qsort(moves, count, sizeof *moves, compare_options);
    for (size_t at = 0; at < count; at++)
        if (moves[at].cost < least[moves[at].change] && spend(budget, period)) add_move(least, period, moves[at]);
done:
    release(budget, moves);
    return least;
}
