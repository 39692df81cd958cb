/* The cheapest allocation at given prices: every node that pays for itself, as far as the limits allow. */
#include <math.h>
#include <stdlib.h>

#include "nodes.h"

bool reserve_allocation(const Cluster *cluster, Allocation *allocation, Budget *budget) {
    return RESIZE(budget, allocation->values, cluster->kinds) && RESIZE(budget, allocation->nodes, cluster->kinds) &&
           RESIZE(budget, allocation->order, cluster->kinds) &&
           RESIZE(budget, allocation->families, cluster->family_count);
}

void release_allocation(Allocation *allocation, Budget *budget) {
    release(budget, allocation->values);
    release(budget, allocation->nodes);
    release(budget, allocation->order);
    release(budget, allocation->families);
}

static int compare_ranked(const void *left, const void *right) {
    const Ranked *a = left, *b = right;
    return a->value != b->value ? (a->value < b->value ? -1 : 1) : a->kind - b->kind;
}

/* Add up the nodes by family, and return them all. */
static int64_t count_nodes(const Cluster *cluster, Allocation *allocation) {
    int64_t count = 0;
    for (int32_t family = 0; family < cluster->family_count; family++) allocation->families[family].nodes = 0;
    for (int32_t kind = 0; kind < cluster->kinds; kind++) {
        allocation->families[cluster->families[kind]].nodes += allocation->nodes[kind];
        count += allocation->nodes[kind];
    }
    return count;
}

static bool keeps_limits(const Cluster *cluster, const Allocation *allocation, int64_t count) {
    for (int32_t family = 0; family < cluster->family_count; family++) {
        int64_t nodes = allocation->families[family].nodes;
        if (nodes < cluster->family_limits[family].low || nodes > cluster->family_limits[family].high) return false;
    }
    return cluster->fewest <= count && count <= cluster->most;
}

/* Take up to `wanted` more nodes of a kind, and return how many. */
static int64_t take(const Cluster *cluster, int32_t kind, int64_t wanted, Allocation *allocation) {
    int64_t taken = greater(0, lesser(wanted, cluster->high[kind] - allocation->nodes[kind]));
    allocation->nodes[kind] += taken;
    allocation->families[cluster->families[kind]].nodes += taken;
    return taken;
}

/* Starting from the least of each kind, add the best nodes: first those that a family needs, and then any that pay or
 * are needed in all. Since the limits are nested, that is optimal. False if they cannot be kept. */
static bool take_best(const Cluster *cluster, Allocation *allocation) {
    Ranked *order = allocation->order, *end = order;
    for (int32_t kind = 0; kind < cluster->kinds; kind++) {
        allocation->nodes[kind] = cluster->low[kind];
        if (cluster->low[kind] < cluster->high[kind] && allocation->values[kind] < INFINITY)
            *end++ = (Ranked){allocation->values[kind], kind};
    }
    qsort(order, (size_t)(end - order), sizeof(Ranked), compare_ranked);
    int64_t count = count_nodes(cluster, allocation);
    for (const Ranked *next = order; next < end; next++) {
        int64_t family = cluster->families[next->kind];
        int64_t needed = cluster->family_limits[family].low - allocation->families[family].nodes;
        count += take(cluster, next->kind, needed, allocation);
    }
    for (const Ranked *next = order; next < end; next++) {
        int64_t family = cluster->families[next->kind];
        int64_t room = cluster->family_limits[family].high - allocation->families[family].nodes;
        int64_t offered = lesser(room, cluster->high[next->kind] - allocation->nodes[next->kind]);
        int64_t wanted = (next->value < 0 ? cluster->most : cluster->fewest) - count;
        if (offered <= 0) continue;
        if (next->value < 0 ? offered > wanted : wanted > 0) allocation->margin = next->value;
        count += take(cluster, next->kind, lesser(offered, wanted), allocation);
        if (offered > wanted) break;
    }
    return keeps_limits(cluster, allocation, count);
}

double allocate(const Cluster *cluster, const double *processor_values, double per_watt, Allocation *allocation) {
    for (int32_t kind = 0; kind < cluster->kinds; kind++) {
        double value = per_watt * cluster->static_powers[kind];
        for (int64_t at = cluster->starts[kind]; at < cluster->starts[kind + 1]; at++)
            value += (double)cluster->copies[at] * processor_values[cluster->members[at]];
        allocation->values[kind] = value;
        allocation->nodes[kind] = value < 0 ? cluster->high[kind] : cluster->low[kind];
    }
    allocation->margin = allocation->magnitude = 0;
    if (!keeps_limits(cluster, allocation, count_nodes(cluster, allocation)) && !take_best(cluster, allocation))
        return INFINITY;

    long double total = 0;
    for (int32_t kind = 0; kind < cluster->kinds; kind++) {
        double nodes = (double)allocation->nodes[kind];
        if (nodes == 0) continue;
        total += nodes * allocation->values[kind];
        allocation->magnitude += nodes * (fabs(allocation->values[kind]) + 2 * per_watt * cluster->static_powers[kind]);
    }
    return (double)total;
}

/* A family's margin is that of all nodes, unless its own limit has made it take dearer ones, or leave cheaper ones. */
void reduce_values(const Cluster *cluster, Allocation *allocation) {
    for (int32_t family = 0; family < cluster->family_count; family++)
        allocation->families[family].margin = allocation->margin;
    for (int32_t kind = 0; kind < cluster->kinds; kind++) {
        double value = allocation->values[kind], *margin = &allocation->families[cluster->families[kind]].margin;
        if (allocation->nodes[kind] > cluster->low[kind] && value > *margin) *margin = value;
        if (allocation->nodes[kind] < cluster->high[kind] && value < *margin) *margin = value;
    }
    for (int32_t kind = 0; kind < cluster->kinds; kind++)
        allocation->values[kind] -= allocation->families[cluster->families[kind]].margin;
}
