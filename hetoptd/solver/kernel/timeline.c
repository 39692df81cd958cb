/* A goal, by branch and bound over time limits.
 *
 * The least energy never rises with the time limit, and no score falls as time or energy rises. So a probe at one
 * limit gives a floor for all earlier ones, and its price gives a line below the energy on either side. The interval
 * with the lowest bound is probed in its middle, until none is left that could beat the best distribution found.
 * Intervals end on times that some share really takes, so the search ends, at the latest with single times. */
#include <math.h>

#include "segments.h"

/* A probe proves enough to rule out limits this much earlier than its own, if they are to be ruled out. */
#define REACH_BACK 0.99
/* A probe in a wide interval may leave this part of the interval's own uncertainty open. */
#define OPEN_PART 0.1

typedef struct {
    double first, last;  /* the time limits */
    double floor, price; /* of the dynamic energy within `last`; of the nearest probe */
    double bound;        /* of the score */
} Interval;

typedef struct {
    const Workload *workload;
    const Subgoal *subgoal;
    Budget *budget;
    int64_t exact_until; /* of the budget's work_left */
    Span *spans;
    Interval *heap; /* the lowest bound on top */
    int64_t count, capacity;
    Split best;
    double least; /* its score, or the caller's */
} Timeline;

static double score(const Subgoal *subgoal, double time, double energy) {
    double total = energy + subgoal->static_power * time;
    return subgoal->objective == TIME ? time : subgoal->objective == ENERGY ? total : time * total;
}

static bool is_affordable(const Subgoal *subgoal, double time, double energy) {
    return energy < INFINITY && energy + subgoal->static_power * time <= subgoal->max_energy;
}

static bool is_loose(const Timeline *timeline) {
    return timeline->budget->work_left < timeline->exact_until && timeline->least < INFINITY;
}

/* Only scores below this are worth finding. */
static double target_of(const Timeline *timeline) {
    const Subgoal *subgoal = timeline->subgoal;
    double tolerance = is_loose(timeline)           ? subgoal->loose_tolerance
                       : subgoal->objective == TIME ? 0
                                                    : subgoal->tolerance;
    return timeline->least * (1 - tolerance);
}

/* The most dynamic energy with which a distribution that takes this long is worth finding. */
static double cutoff_at(const Timeline *timeline, double time) {
    const Subgoal *subgoal = timeline->subgoal;
    double total = subgoal->max_energy;
    if (subgoal->objective == ENERGY) total = fmin(total, target_of(timeline));
    if (subgoal->objective == EDP && time > 0) total = fmin(total, target_of(timeline) / time);
    return total - subgoal->static_power * time;
}

/* No distribution with this much energy that takes longer is worth finding. It errs on the late side. */
static double latest_for(const Timeline *timeline, double energy) {
    const Subgoal *subgoal = timeline->subgoal;
    double target = target_of(timeline), power = subgoal->static_power, latest = INFINITY;
    if (power > 0)
        latest =
            ((subgoal->objective == ENERGY ? fmin(target, subgoal->max_energy) : subgoal->max_energy) * (1 + 1e-14) -
             energy) /
            power;
    if (subgoal->objective == TIME) latest = fmin(latest, nextafter(target, 0));
    if (subgoal->objective == EDP && target < INFINITY && (energy > 0 || power > 0))
        latest = fmin(latest, 2 * target / (energy + hypot(energy, 2 * sqrt(power) * sqrt(target))) * (1 + 1e-14));
    return latest;
}

static double bound_of(Timeline *timeline, const Interval *interval) {
    const Subgoal *subgoal = timeline->subgoal;
    if (!is_affordable(subgoal, interval->first, interval->floor)) return INFINITY;
    double bound = fmax(interval->bound, score(subgoal, interval->first, interval->floor));
    bool time_costs = subgoal->static_power > 0 || subgoal->objective == EDP;
    if (!time_costs || bound >= target_of(timeline) || isnan(interval->price) || interval->first == interval->last)
        return bound;
    FloorLine line = floor_line(timeline->workload, interval->price, interval->first, interval->last, timeline->budget);
    if (!is_affordable(subgoal, interval->first, line.at_first) &&
        !is_affordable(subgoal, interval->last, line.at_last))
        return INFINITY;
    if (line.at_last < 0) return bound;
    /* Along a falling line, each of the scores is least at one of the ends. */
    return fmax(bound,
                fmin(score(subgoal, interval->first, line.at_first), score(subgoal, interval->last, line.at_last)));
}

/* The heap has room. */
static void push(Timeline *timeline, Interval interval) {
    if (!(interval.first <= interval.last) || interval.first == INFINITY) return;
    interval.bound = bound_of(timeline, &interval);
    if (interval.bound >= target_of(timeline)) return;
    Interval *heap = timeline->heap;
    int64_t at = timeline->count++;
    for (; at > 0 && heap[(at - 1) / 2].bound > interval.bound; at = (at - 1) / 2) heap[at] = heap[(at - 1) / 2];
    heap[at] = interval;
}

static Interval pop(Timeline *timeline) {
    Interval *heap = timeline->heap, top = heap[0], sinking = heap[--timeline->count];
    int64_t at = 0;
    for (int64_t child = 1; child < timeline->count; child = 2 * at + 1) {
        if (child + 1 < timeline->count && heap[child + 1].bound < heap[child].bound) child++;
        if (heap[child].bound >= sinking.bound) break;
        heap[at] = heap[child];
        at = child;
    }
    heap[at] = sinking;
    return top;
}

/* Make room for the two parts of an interval. */
static bool reserve(Timeline *timeline) {
    if (timeline->count + 2 <= timeline->capacity) return true;
    timeline->capacity = 2 * timeline->count + 64;
    return RESIZE(timeline->budget, timeline->heap, timeline->capacity);
}

static void consider(Timeline *timeline, Split split) {
    const Subgoal *subgoal = timeline->subgoal;
    if (split.count && is_affordable(subgoal, split.time, split.energy) &&
        score(subgoal, split.time, split.energy) < timeline->least) {
        release(timeline->budget, timeline->best.loads);
        timeline->best = split;
        timeline->least = score(subgoal, split.time, split.energy);
    } else {
        release(timeline->budget, split.loads);
    }
}

static Demand demand_at(const Timeline *timeline, double first, double time) {
    const Subgoal *subgoal = timeline->subgoal;
    double loose = 0.9 * subgoal->loose_tolerance;
    Demand demand = {
        .cutoff = cutoff_at(timeline, fmax(first, REACH_BACK * time)),
        .enough = subgoal->max_energy - subgoal->static_power * time,
        .slack = {OPEN_PART * subgoal->static_power * (time - first), 0},
        .loose = {loose * subgoal->static_power * first, loose},
        .exact_until = timeline->exact_until,
    };
    if (subgoal->objective == EDP && time > first) demand.slack.fraction = OPEN_PART * (time - first) / time;
    if (subgoal->objective == TIME) demand.slack.joules = INFINITY; /* any distribution within the budget will do */
    return demand;
}

/* Probe one time limit of an interval, and keep what is still open on either side of it. */
static void split_at(Timeline *timeline, Interval interval, double time) {
    SpanSummary found = find_spans(timeline->workload, time, timeline->spans, timeline->budget);
    Interval before = interval, after = interval;
    before.last = found.slowest;
    after.first = found.next;
    if (found.has_room && before.first <= before.last) {
        Demand demand = demand_at(timeline, before.first, before.last);
        Finding finding = probe_spans(timeline->workload, timeline->spans, &demand, timeline->budget);
        consider(timeline, finding.split);
        before.floor = fmax(before.floor, finding.floor);
        if (finding.floor < INFINITY) before.price = after.price = finding.price;
        if (before.first < before.last || timeline->budget->status != RUNNING) push(timeline, before);
    }
    push(timeline, after);
}

static double middle_of(double first, double last) {
    double middle = first > 0 && last > 4 * first ? sqrt(first) * sqrt(last) : first + (last - first) / 2;
    return middle < last ? middle : first;
}

/* The first time of an interval within which the processors have room for the size, if there is one. */
static double first_with_room(Timeline *timeline, double first, double last) {
    while (first < last && timeline->budget->status == RUNNING) {
        SpanSummary found = find_spans(timeline->workload, middle_of(first, last), timeline->spans, timeline->budget);
        if (found.has_room) last = found.slowest;
        else first = found.next;
    }
    return first;
}

Outcome pursue(const Workload *workload, const Subgoal *subgoal, Budget *budget) {
    Timeline timeline = {workload, subgoal, budget, budget->work_left - subgoal->exact_work, .least = subgoal->known};
    if (!RESIZE(budget, timeline.spans, workload->starts[workload->kinds]) || !reserve(&timeline)) {
        release(budget, timeline.spans);
        return (Outcome){.bound = 0};
    }
    /* The last time settles the least dynamic energy. The first with room nearly always settles the least time. */
    split_at(&timeline, (Interval){subgoal->min_time, subgoal->max_time, .price = NAN}, subgoal->max_time);
    for (bool is_first = true; timeline.count && timeline.heap[0].bound < target_of(&timeline); is_first = false) {
        if (!spend(budget, 200) || !reserve(&timeline)) break;
        Interval interval = pop(&timeline);
        interval.last = fmax(interval.first, fmin(interval.last, latest_for(&timeline, interval.floor)));
        if (is_first) interval.first = fmin(first_with_room(&timeline, interval.first, interval.last), interval.last);
        split_at(&timeline, interval, is_first ? interval.first : middle_of(interval.first, interval.last));
    }
    Outcome outcome = {timeline.best, target_of(&timeline), is_loose(&timeline)};
    if (timeline.count) outcome.bound = fmin(outcome.bound, timeline.heap[0].bound);
    release(budget, timeline.spans);
    release(budget, timeline.heap);
    return outcome;
}
