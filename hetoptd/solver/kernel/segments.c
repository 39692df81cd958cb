/* What a time limit leaves of each segment, and the Lagrangian's bound for a whole interval of time limits. */
#include <math.h>

#include "segments.h"

/* A floor is lowered by this fraction of the Lagrangian's terms, which covers the rounding of their sum. */
#define MARGIN 1e-12

/* Exact at both ends, and monotone between them in spite of rounding. */
static inline double between(const Segment *segment, int64_t share, double at_low, double at_high) {
    if (share == segment->high) return at_high;
    double part = (double)(share - segment->low) / (double)(segment->high - segment->low);
    double value = at_low + (at_high - at_low) * part;
    return (value > at_high) == (at_high > at_low) ? at_high : value;
}

double time_at(const Segment *segment, int64_t share) {
    return between(segment, share, segment->low_time, segment->high_time);
}

double energy_at(const Segment *segment, int64_t share) {
    return between(segment, share, segment->low_energy, segment->high_energy);
}

/* Of a segment with one end on each side of the limit: the last share that is on the low end's side. */
static int64_t crossing(const Segment *segment, double max_time) {
    bool low_is_within = segment->low_time <= max_time;
    double part = (max_time - segment->low_time) / (segment->high_time - segment->low_time);
    int64_t near = segment->low, far = segment->high;
    int64_t next = near + (int64_t)(part * (double)(far - near));
    /* The estimate and its neighbour nearly always settle it. Where rounding makes the times level, bisect. */
    for (int tries = 0; far - near > 1; tries++) {
        next = tries < 3 ? lesser(greater(next, near + 1), far - 1) : near + (far - near) / 2;
        if ((time_at(segment, next) <= max_time) == low_is_within) near = next;
        else far = next;
    }
    return near;
}

static inline Span within(const Segment *segment, double max_time, SpanSummary *found) {
    bool is_rising = segment->low_time <= segment->high_time;
    double inside = is_rising ? segment->high_time : segment->low_time, outside = INFINITY;
    double fastest = is_rising ? segment->low_time : segment->high_time;
    Span span = {segment->low, segment->high};
    if (fastest > max_time) {
        span = (Span){1, 0};
        inside = -INFINITY;
        outside = fastest;
    } else if (inside > max_time) {
        int64_t last = crossing(segment, max_time);
        span = is_rising ? (Span){segment->low, last} : (Span){last + 1, segment->high};
        inside = time_at(segment, is_rising ? last : last + 1);
        outside = time_at(segment, is_rising ? last + 1 : last);
    }
    if (inside > found->slowest) found->slowest = inside;
    if (outside < found->next) found->next = outside;
    return span;
}

SpanSummary find_spans(const Workload *workload, double max_time, Span *spans, Budget *budget) {
    SpanSummary found = {.slowest = -INFINITY, .next = INFINITY};
    int64_t room = 0;
    bool all_can_work = true;
    for (int32_t kind = 0; kind < workload->kinds; kind++) {
        int64_t largest = 0;
        for (int64_t at = workload->starts[kind]; at < workload->starts[kind + 1]; at++) {
            Span span = within(&workload->segments[at], max_time, &found);
            span.high = lesser(span.high, workload->size);
            if (span.low <= span.high) largest = greater(largest, span.high);
            spans[at] = span;
        }
        all_can_work &= largest > 0 || may_idle(workload, kind);
        room += workload->counts[kind] * largest;
    }
    spend(budget, workload->starts[workload->kinds] + 2 * workload->kinds);
    found.has_room = room >= workload->size && all_can_work;
    return found;
}

/* A segment as time against energy - price * share, from its faster end to its slower. */
typedef struct {
    double early, late, early_value, late_value;
} Line;

static inline Line line_of(const Segment *segment, int64_t size, double price) {
    int64_t high = lesser(segment->high, size);
    double high_time = time_at(segment, high), high_value = energy_at(segment, high) - price * (double)high;
    double low_value = segment->low_energy - price * (double)segment->low;
    if (segment->low_time <= high_time) return (Line){segment->low_time, high_time, low_value, high_value};
    return (Line){high_time, segment->low_time, high_value, low_value};
}

/* The least value of a line up to a time that is not before its start. Shares count as continuous here. */
static inline double least_until(const Line *line, double time) {
    double end = line->late_value;
    if (line->late > time)
        end = line->early_value + (end - line->early_value) * ((time - line->early) / (line->late - line->early));
    return end < line->early_value ? end : line->early_value;
}

/* Each kind's least value within a time falls as the time rises. Below it goes the steepest line that meets it at
 * `last`, and only the ends of the segments and their values at `first` can touch that line. */
FloorLine floor_line(const Workload *workload, double price, double first, double last, Budget *budget) {
    long double at_last = (long double)price * (long double)workload->size, rise = 0;
    double magnitude = fabs((double)at_last);
    for (int32_t kind = 0; kind < workload->kinds; kind++) {
        const Segment *start = workload->segments + workload->starts[kind];
        const Segment *end = workload->segments + workload->starts[kind + 1];
        double least = may_idle(workload, kind) ? 0 : INFINITY;
        for (const Segment *segment = start; segment < end && segment->low <= workload->size; segment++) {
            Line line = line_of(segment, workload->size, price);
            if (line.early <= last) least = fmin(least, least_until(&line, last));
        }
        if (least == INFINITY) return (FloorLine){INFINITY, INFINITY};
        double slope = may_idle(workload, kind) ? -least / (last - first) : INFINITY;
        for (const Segment *segment = start; slope > 0 && segment < end && segment->low <= workload->size; segment++) {
            Line line = line_of(segment, workload->size, price);
            if (line.early >= last) continue;
            double from = line.early > first ? line.early : first;
            slope = fmin(slope, (least_until(&line, from) - least) / (last - from));
            if (line.late > first && line.late < last)
                slope = fmin(slope, (line.late_value - least) / (last - line.late));
        }
        double copies = (double)workload->counts[kind];
        at_last += copies * least;
        if (slope > 0 && slope < INFINITY) rise += copies * slope * (last - first);
        magnitude += copies * fabs(least);
    }
    spend(budget, 4 * workload->starts[workload->kinds]);
    double margin = MARGIN * (magnitude + (double)rise);
    return (FloorLine){(double)(at_last + rise) - margin, (double)at_last - margin};
}
