/* The dynamic program over deviations from the relaxed solution; knapsack.py has the mathematics.
 *
 * A state is how much the moves so far have added (`sum`) and their least reduced cost. Groups are taken cheapest
 * first, one copy at a time. A state is cut when its cost, plus the least that the remaining groups could charge for
 * the rest of the shortfall, is above the pass's gap. Every cut is recorded, so a pass proves a floor; passes go on
 * with a wider gap until the floor meets the best moves found. */
#include <math.h>
#include <stdlib.h>

#include "kernel.h"

#define EMPTY INT64_MIN
#define ROOT (-1)
#define GROWTH 2             /* of the gap, from pass to pass */
#define MAX_PERIOD (1 << 20) /* for which floors by residue are kept */
#define TIE_WORK 4000000     /* after this, a search goes on only for less energy, not for fewer busy processors */
#define COSTLY 20000         /* steps in one pass */
#define START 64             /* once there is a candidate, gaps below this fraction of its cost are skipped */

typedef struct {
    int64_t sum;
    double cost;
    int32_t step; /* the last move, in the trail */
} State;

typedef struct {
    int32_t previous;
    Move move;
} Step;

/* What some groups can do between them: their least rates and their total room, up and down. */
typedef struct {
    double up, down;
    int64_t room_up, room_down;
} Reserve;

typedef struct {
    State *items;
    size_t count, capacity;
} States;

typedef struct {
    const Knapsack *problem;
    const Relaxation *relaxed;
    Budget *budget;
    int64_t period;
    double slack, floor;
    double worthwhile; /* moves that cost more are of no interest: the ceiling, or just below the best found */
    double gap, least_cut;
    Repair best;
    Reserve *reserves; /* from each group on */
    double *residues;  /* floors by residue, once the search has grown costly enough to pay for them */
    int64_t work_at_start;
    Option *options;
    State *slots; /* an open-addressed map from sum to state */
    size_t slot_count, used;
    int shift;
    Step *trail;
    size_t trail_count, trail_capacity;
    States live, fresh, frontier;
} Search;

static inline State *slot_of(const Search *search, int64_t sum) {
    size_t at = (size_t)((uint64_t)sum * 0x9E3779B97F4A7C15u >> search->shift);
    while (search->slots[at].sum != sum && search->slots[at].sum != EMPTY) at = (at + 1) & (search->slot_count - 1);
    return &search->slots[at];
}

/* Start a map of 2^bits slots, which takes over the present states if `keep`. */
static bool remap(Search *search, int bits, bool keep) {
    State *old = search->slots, *slots = NULL;
    size_t old_count = keep ? search->slot_count : 0, count = (size_t)1 << bits;
    if (!RESIZE(search->budget, slots, count)) return false;
    for (size_t at = 0; at < count; at++) slots[at] = (State){EMPTY, INFINITY, ROOT};
    search->slots = slots;
    search->slot_count = count;
    search->shift = 64 - bits;
    for (size_t at = 0; at < old_count; at++)
        if (old[at].sum != EMPTY) *slot_of(search, old[at].sum) = old[at];
    release(search->budget, old);
    return true;
}

static bool push(Search *search, States *states, State state) {
    if (states->count == states->capacity) {
        if (!RESIZE(search->budget, states->items, 2 * states->count + 64)) return false;
        states->capacity = 2 * states->count + 64;
    }
    states->items[states->count++] = state;
    return true;
}

static inline int64_t wrap(const Search *search, int64_t sum) {
    return sum >= search->period && search->period ? sum - search->period : sum;
}

static inline double least_by_rate(const Search *search, const Reserve *reserve, int64_t missing) {
    if (missing == 0) return 0;
    if (search->period) return reserve->up < reserve->down ? reserve->up : reserve->down;
    if (missing > 0) return missing > reserve->room_up ? INFINITY : reserve->up * (double)missing;
    return -missing > reserve->room_down ? INFINITY : reserve->down * (double)-missing;
}

static inline double least_to_finish(const Search *search, const Reserve *reserve, int64_t sum) {
    int64_t missing = search->relaxed->shortfall - sum;
    double least = least_by_rate(search, reserve, missing);
    double by_residue = search->residues ? search->residues[residue_of(missing, search->relaxed->period)] : 0;
    return by_residue > least ? by_residue : least;
}

static inline int64_t work_done(const Search *search) { return search->work_at_start - search->budget->work_left; }

static inline bool is_open(const Search *search) {
    if (search->budget->status != RUNNING || search->worthwhile < search->floor) return false;
    return work_done(search) < TIE_WORK || !search->best.found ||
           search->best.gap - search->floor > search->problem->tie;
}

/* Whether the search has already cost about as much as residue_costs would, which skips most moves. */
static inline bool wants_residues(const Search *search) {
    const Relaxation *relaxed = search->relaxed;
    int64_t moves = relaxed->longest * relaxed->group_count;
    return !search->residues && relaxed->period <= MAX_PERIOD &&
           work_done(search) > moves + relaxed->period * (moves < relaxed->period ? moves : relaxed->period) / 16;
}

static inline bool is_cut(Search *search, double bound) {
    if (bound <= search->gap) return false;
    if (bound < search->least_cut) search->least_cut = bound;
    return true;
}

static Reserve with_copies(const Search *search, int32_t index, int64_t copies) {
    const Group *group = &search->relaxed->groups[index];
    Reserve rest = search->reserves[index + 1];
    if (copies == 0) return rest;
    return (Reserve){fmin(rest.up, group->up), fmin(rest.down, group->down), rest.room_up + copies * group->room_up,
                     rest.room_down + copies * size_of(search->problem, group->base)};
}

/* Keep the moves that end with `last` as the best so far. */
static void record(Search *search, Step last, double cost) {
    int32_t count = 1;
    for (int32_t at = last.previous; at != ROOT; at = search->trail[at].previous) count++;
    if (!RESIZE(search->budget, search->best.moves, count)) return;
    search->best.found = true;
    search->best.gap = cost;
    search->best.move_count = count;
    for (; search->best.moves[--count] = last.move, count; last = search->trail[last.previous]) continue;
    search->worthwhile = cost - search->slack;
    search->gap = fmin(search->gap, search->worthwhile);
}

/* List a group's moves within the gap, cheapest first. On the way, see whether any one move finishes a state. */
static int32_t list_options(Search *search, int32_t index) {
    int32_t count = 0;
    int32_t listed =
        list_moves(search->problem, search->relaxed, index, search->period, search->worthwhile, search->options);
    for (int32_t at = 0; at < listed; at++) {
        Option option = search->options[at];
        const State *from = slot_of(search, wrap(search, search->relaxed->shortfall - option.change + search->period));
        if (from->sum != EMPTY && from->cost + option.cost <= search->worthwhile)
            record(search, (Step){from->step, {index, option.point}}, from->cost + option.cost);
        if (!is_cut(search, option.cost)) search->options[count++] = option;
    }
    qsort(search->options, (size_t)count, sizeof(Option), compare_options);
    spend(search->budget, search->relaxed->longest);
    return count;
}

/* Lower a state's cost. States that change for the first time in this round (since `mark`) join `fresh`. */
static bool improve(Search *search, State *slot, State state, Step step, size_t mark) {
    bool is_new = slot->sum == EMPTY;
    if (!is_new && slot->step >= (int64_t)mark) {
        search->trail[slot->step] = step;
        slot->cost = state.cost;
        return true;
    }
    if (search->trail_count == search->trail_capacity) {
        if (search->trail_count > INT32_MAX / 4) search->budget->status = OUT_OF_MEMORY;
        if (search->budget->status != RUNNING || !RESIZE(search->budget, search->trail, 2 * search->trail_count + 256))
            return false;
        search->trail_capacity = 2 * search->trail_count + 256;
    }
    state.step = (int32_t)search->trail_count;
    search->trail[search->trail_count++] = step;
    *slot = state;
    if (is_new && 2 * ++search->used > search->slot_count && !remap(search, 65 - search->shift, true)) return false;
    return push(search, &search->fresh, state);
}

/* Let one more copy of a group move, from each state of the frontier. */
static bool expand(Search *search, int32_t index, int32_t option_count, const Reserve *reserve) {
    size_t mark = search->trail_count;
    search->fresh.count = 0;
    for (size_t at = 0; at < search->frontier.count; at++) {
        State from = search->frontier.items[at];
        int32_t tried = 0;
        for (; tried < option_count; tried++) {
            const Option *option = &search->options[tried];
            State to = {wrap(search, from.sum + option->change), from.cost + option->cost, ROOT};
            if (is_cut(search, to.cost)) break;
            double bound = to.cost + least_to_finish(search, reserve, to.sum);
            if (is_cut(search, bound)) continue;
            Step step = {from.step, {index, option->point}};
            if (to.sum == search->relaxed->shortfall) {
                record(search, step, to.cost);
                continue;
            }
            State *slot = slot_of(search, to.sum);
            if (to.cost < slot->cost && !improve(search, slot, to, step, mark)) return false;
        }
        /* A map that has outgrown the caches is several times slower per step. */
        if (!spend(search->budget, (4 + tried) * (search->slot_count > 1 << 18 ? 8 : 1))) return false;
        if (!is_open(search) || wants_residues(search)) return false;
    }
    return true;
}

/* Bring `states` up to date in `into`, less those that are cut or, if they come from `live`, superseded. */
static bool gather(Search *search, const States *states, const Reserve *reserve, States *into) {
    bool is_live = states == &search->live;
    into->count = 0;
    for (size_t at = 0; at < states->count; at++) {
        State state = *slot_of(search, states->items[at].sum);
        if (is_live && state.step != states->items[at].step) continue;
        if (is_cut(search, state.cost + least_to_finish(search, reserve, state.sum))) continue;
        if (!push(search, into, state)) return false;
    }
    return spend(search->budget, 2 * (int64_t)states->count);
}

static bool append(Search *search, const States *states, States *to) {
    for (size_t at = 0; at < states->count; at++)
        if (!push(search, to, states->items[at])) return false;
    return true;
}

/* One pass at the present gap. False if it ended early: the search is over, or should start again with residues. */
static bool run_pass(Search *search) {
    State root = {0, 0, ROOT};
    search->live.count = search->trail_count = 0;
    search->used = 1;
    search->least_cut = INFINITY;
    if (!remap(search, 9, false) || !push(search, &search->live, root)) return false;
    *slot_of(search, 0) = root;

    for (int32_t index = 0; index < search->relaxed->group_count && search->live.count; index++) {
        int32_t option_count = list_options(search, index);
        if (!is_open(search)) return false;
        if (!gather(search, &search->live, &search->reserves[index], &search->frontier)) return false;
        search->live.count = 0;
        if (!append(search, &search->frontier, &search->live)) return false;
        /* A state that the last copy left alone has already been tried with these same options. */
        for (int64_t left = search->relaxed->groups[index].copies; left-- && option_count && search->frontier.count;) {
            Reserve reserve = with_copies(search, index, left);
            if (!expand(search, index, option_count, &reserve) ||
                !gather(search, &search->fresh, &reserve, &search->frontier) ||
                !append(search, &search->frontier, &search->live)) {
                /* The states so far may be one move from done, in a group that this pass would be slow to reach. */
                while (++index < search->relaxed->group_count && is_open(search)) list_options(search, index);
                return false;
            }
        }
    }
    return true;
}

/* Run passes until one proves the best. The gap grows from the floor that was known before any of them. */
static void run_passes(Search *search) {
    double base = search->floor, excess = search->slack, growth = GROWTH;
    int64_t last_work = 0;
    while (is_open(search) && search->floor < INFINITY) {
        search->gap = fmin(fmax(base + excess, search->floor), search->worthwhile);
        int64_t work = work_done(search);
        if (run_pass(search)) {
            /* Repeating a costly pass for few new states is waste, so then the gap grows ever faster. */
            work = work_done(search) - work;
            growth = work > COSTLY && work < 2 * last_work ? growth * growth : GROWTH;
            last_work = work;
            /* What list_moves passed over costs more than is worthwhile. */
            search->floor = fmax(search->floor, fmin(search->least_cut, nextafter(search->worthwhile, INFINITY)));
            excess = fmax(search->floor - base, growth * excess);
            if (search->best.found) excess = fmax(excess, (search->worthwhile - base) / START);
        } else if (search->budget->status == RUNNING && wants_residues(search)) {
            search->residues = residue_costs(search->problem, search->relaxed, search->options, search->budget);
            if (search->budget->status != RUNNING) return;
            base = search->floor = fmax(search->floor, search->residues[search->relaxed->shortfall]);
            excess = search->slack;
        }
    }
}

Repair deviate(const Knapsack *problem, const Relaxation *relaxed, int64_t period, double floor, double ceiling,
               double slack, Budget *budget) {
    Search search = {.problem = problem,
                     .relaxed = relaxed,
                     .budget = budget,
                     .period = period,
                     .slack = slack,
                     .floor = floor,
                     .worthwhile = ceiling,
                     .work_at_start = budget->work_left};
    if (RESIZE(budget, search.options, relaxed->longest + 1) &&
        RESIZE(budget, search.reserves, relaxed->group_count + 1)) {
        search.reserves[relaxed->group_count] = (Reserve){INFINITY, INFINITY, 0, 0};
        for (int32_t at = relaxed->group_count; at--;)
            search.reserves[at] = with_copies(&search, at, relaxed->groups[at].copies);
        run_passes(&search);
    }
    search.best.floor = search.best.found ? fmin(search.floor, search.best.gap) : search.floor;
    void *scratch[] = {search.options,    search.reserves,    search.slots,          search.trail,
                       search.live.items, search.fresh.items, search.frontier.items, search.residues};
    for (size_t at = 0; at < sizeof scratch / sizeof *scratch; at++) release(budget, scratch[at]);
    return search.best;
}
