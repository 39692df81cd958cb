/* Bounds for choosing nodes as well as shares. hetoptd/solver/choice/relaxation.py states the mathematics.
 *
 * allocating.c  the cheapest allocation, given what a node of each kind is worth
 * pricing.c     the linear relaxation for one time limit, and its prices of work and power
 * bounding.c    a line below the energy over an interval of time limits, and the counts of nodes that it rules out */
#ifndef HETOPT_NODES_H
#define HETOPT_NODES_H

#include "segments.h"

/* A floor is lowered by this fraction of the Lagrangian's terms, which covers the rounding of their sum. */
#define NODES_MARGIN 1e-13

/* A line that lies below a segment's mean power, by its values at the segment's ends. */
typedef struct {
    double low, high;
} PowerLine;

/* A node of kind k has copies[i] of the workload's kind members[i], for i from starts[k] to starts[k + 1] - 1. */
typedef struct {
    Workload workload;
    const PowerLine *powers; /* per segment; NULL if power has no cap */
    double max_power;
    int32_t kinds;
    const int64_t *starts, *members, *copies;
    const double *static_powers;
    const int64_t *families; /* each kind's */
    int32_t family_count;
    const int64_t *low, *high; /* how many nodes of each kind may be taken */
    const Span *family_limits; /* and of each family */
    int64_t fewest, most;      /* and of all together */
} Cluster;

/* One share of one processor. */
typedef struct {
    double share, energy, power;
} Offer;

static inline Offer offer_at(const Cluster *cluster, int64_t at, int64_t share) {
    const Segment *segment = &cluster->workload.segments[at];
    PowerLine line = cluster->powers ? cluster->powers[at] : (PowerLine){0, 0};
    if (share == segment->low) return (Offer){(double)share, segment->low_energy, line.low};
    double part = (double)(share - segment->low) / (double)(segment->high - segment->low);
    return (Offer){(double)share, energy_at(segment, share), line.low + (line.high - line.low) * part};
}

/* A time limit; the joules that a unit of work earns there, and those that a watt costs. */
typedef struct {
    double time, work, power;
} Prices;

/* ---- allocating.c ---- */

typedef struct {
    double value;
    int32_t kind;
} Ranked;

typedef struct {
    int64_t nodes;
    double margin; /* see `reduce_values` */
} Family;

typedef struct {
    double *values; /* of one node of each kind; infinite if it cannot be taken */
    int64_t *nodes; /* of each kind */
    Ranked *order;  /* scratch */
    Family *families;
    double margin;    /* nodes of a lower value are taken, but for the families' limits */
    double magnitude; /* of the terms of the total */
} Allocation;

bool reserve_allocation(const Cluster *cluster, Allocation *allocation, Budget *budget);
void release_allocation(Allocation *allocation, Budget *budget);

/* A node's value is that of its processors, plus `per_watt` times its static power. Take the nodes whose values add up
 * to the least, and return that sum. It is infinite if the range has no allocation. */
double allocate(const Cluster *cluster, const double *processor_values, double per_watt, Allocation *allocation);

/* Measure each value from the margin of its family. Any other allocation of the range then costs at least that much
 * more for each node that it adds, and its negative for each that it drops. */
void reduce_values(const Cluster *cluster, Allocation *allocation);

/* ---- pricing.c ---- */

typedef struct {
    Prices prices; /* their time is the greatest of any share within the limit */
    double node;   /* what the limits on all nodes together add to the cost of each */
    double next;   /* the least time of any share beyond it */
    double floor;  /* of the total energy at that time; infinite if nothing is possible within it */
} Pricing;

/* `nodes` gets the relaxation's count of each kind, which need not be whole. */
Pricing price_nodes(const Cluster *cluster, double max_time, double *nodes, Budget *budget);

/* ---- bounding.c ---- */

/* Valid for any two `ends`, of which the first is not the later. `kept` gets each kind's least and most nodes with
 * which the line would not be above `ceiling` throughout. */
FloorLine bound_nodes(const Cluster *cluster, const Prices *ends, double ceiling, int64_t *kept, Budget *budget);

#endif
