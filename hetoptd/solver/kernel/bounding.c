/* A line below the total energy over an interval of time limits, for every allocation of a range.
 *
 * The prices go evenly from those of the first time to those of the last, so each offer's value is linear in the time
 * too, from when the time admits it. Below all of a processor's offers goes one line. A node's value is then linear,
 * and the best allocation's, as the least of many lines, is concave: it lies above the line between its two ends. */
#include <math.h>

#include "nodes.h"

static inline double value_of(Offer offer, const Prices *prices) {
    return offer.energy + prices->power * offer.power - prices->work * offer.share;
}

/* The least value of one kind of processor among some spans of its segments. */
static double least_value(const Cluster *cluster, int32_t kind, const Span *spans, const Prices *prices) {
    double least = may_idle(&cluster->workload, kind) ? 0 : INFINITY;
    for (int64_t at = cluster->workload.starts[kind]; at < cluster->workload.starts[kind + 1]; at++) {
        if (spans[at].low > spans[at].high) continue;
        double value = value_of(offer_at(cluster, at, spans[at].low), prices);
        least = value < least ? value : least;
        if (spans[at].low == spans[at].high) continue;
        value = value_of(offer_at(cluster, at, spans[at].high), prices);
        least = value < least ? value : least;
    }
    return least;
}

/* How far an offer lies below a line at the time that admits it. `part` gets that time's place in the interval. */
static inline double dip_of(Offer offer, double time, const Prices *ends, FloorLine line, double *part) {
    *part = (time - ends[0].time) / (ends[1].time - ends[0].time);
    double at_first = line.at_first - value_of(offer, &ends[0]), at_last = line.at_last - value_of(offer, &ends[1]);
    return at_first + *part * (at_last - at_first);
}

/* The deepest dip of the shares that are in the late spans, but not in the early ones. */
static double deepest_dip(const Cluster *cluster, int32_t kind, const Span *early, const Span *late, const Prices *ends,
                          FloorLine line) {
    double deepest = 0;
    for (int64_t at = cluster->workload.starts[kind]; at < cluster->workload.starts[kind + 1]; at++) {
        Span span = late[at];
        if (early[at].low <= early[at].high) {
            if (early[at].low == span.low) span.low = early[at].high + 1;
            else span.high = early[at].low - 1;
        }
        if (span.low > span.high) continue;
        const Segment *segment = &cluster->workload.segments[at];
        Offer low = offer_at(cluster, at, span.low);
        double low_part, high_part, dip = dip_of(low, time_at(segment, span.low), ends, line, &low_part);
        if (span.low < span.high) {
            Offer high = offer_at(cluster, at, span.high);
            dip = larger(dip, dip_of(high, time_at(segment, span.high), ends, line, &high_part));
            /* Between the two, both the offer and the prices move, so the value is a parabola. This is its sag. */
            double bend = (ends[1].power - ends[0].power) * (high.power - low.power) -
                          (ends[1].work - ends[0].work) * (high.share - low.share);
            dip += larger(0, bend * (high_part - low_part)) / 4;
        }
        deepest = larger(deepest, dip);
    }
    return deepest;
}

/* Each node more or less than the allocation has costs its reduced value, and only `room` may be spent. */
static void keep_affordable(const Cluster *cluster, Allocation *allocation, double room, int64_t *kept) {
    reduce_values(cluster, allocation);
    for (int32_t kind = 0; kind < cluster->kinds; kind++) {
        double reduced = allocation->values[kind];
        int64_t nodes = allocation->nodes[kind], low = cluster->low[kind], high = cluster->high[kind];
        if (reduced == INFINITY) high = nodes;
        else if (reduced * (double)(high - nodes) > room) high = nodes + (int64_t)(room / reduced);
        else if (reduced * (double)(low - nodes) > room) low = nodes + (int64_t)(room / reduced);
        kept[2 * kind] = lesser(kept[2 * kind], low);
        kept[2 * kind + 1] = greater(kept[2 * kind + 1], high);
    }
}

static double floor_at(const Cluster *cluster, const double *values, const Prices *prices, double ceiling,
                       int64_t *kept, Allocation *allocation) {
    double total = allocate(cluster, values, prices->time + prices->power, allocation);
    if (!(total < INFINITY)) return INFINITY;
    double earned = prices->work * (double)cluster->workload.size;
    double allowed = prices->power > 0 ? prices->power * cluster->max_power : 0;
    double floor = total + earned - allowed - NODES_MARGIN * (fabs(earned) + allowed + allocation->magnitude);
    if (floor <= ceiling) keep_affordable(cluster, allocation, ceiling - floor, kept);
    return floor;
}

FloorLine bound_nodes(const Cluster *cluster, const Prices *ends, double ceiling, int64_t *kept, Budget *budget) {
    const Workload *workload = &cluster->workload;
    int64_t segments = workload->starts[workload->kinds];
    FloorLine floors = {0, 0};
    Allocation allocation = {0};
    Span *spans = NULL;
    double *values = NULL;
    for (int32_t kind = 0; kind < cluster->kinds; kind++) kept[2 * kind] = INT64_MAX, kept[2 * kind + 1] = -1;
    if (RESIZE(budget, spans, 2 * segments) && RESIZE(budget, values, 2 * (int64_t)workload->kinds) &&
        reserve_allocation(cluster, &allocation, budget)) {
        Span *early = spans, *late = spans + segments;
        double *at_first = values, *at_last = values + workload->kinds;
        find_spans(workload, ends[0].time, early, budget);
        find_spans(workload, ends[1].time, late, budget);
        for (int32_t kind = 0; kind < workload->kinds; kind++) {
            FloorLine line = {least_value(cluster, kind, early, &ends[0]), least_value(cluster, kind, late, &ends[1])};
            if (line.at_first == INFINITY || line.at_last == INFINITY) line.at_first = line.at_last;
            double dip = line.at_last < INFINITY ? deepest_dip(cluster, kind, early, late, ends, line) : 0;
            at_first[kind] = line.at_first - dip;
            at_last[kind] = line.at_last - dip;
        }
        floors.at_first = floor_at(cluster, at_first, &ends[0], ceiling, kept, &allocation);
        floors.at_last = floor_at(cluster, at_last, &ends[1], ceiling, kept, &allocation);
    }
    release_allocation(&allocation, budget);
    release(budget, spans);
    release(budget, values);
    return floors;
}
