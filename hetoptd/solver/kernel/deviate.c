/* The dynamic program over deviations from the relaxed solution; methods/knapsack.py has the mathematics.
 *
 * A state is how much the moves so far have added (`sum`) and their least reduced cost. Groups are taken cheapest
 * first, one copy at a time. A state is cut when its cost, plus the least that the remaining copies could charge for
 * the rest of the shortfall, is above the pass's gap. Every cut is recorded, so a pass proves a floor; passes go on
 * with a wider gap until the floor meets the best moves found.
 *
 * What the remaining copies charge is bounded in up to three ways: by their cheapest rate per unit of work, by residue
 * of the period, and by residue at a tilted price (residues.c, tilts.c). The last two need tables, so each table is
 * built only when the search has spent about as much as it costs, and the pass then starts again. */
#include <math.h>
#include <stdlib.h>

#include "kernel.h"
#include "states.h"

#define GROWTH 2             /* of the gap, from pass to pass */
#define MAX_PERIOD (1 << 20) /* for which floors by residue are kept */
#define DRAFT_PERIOD 1024    /* from which those are first built as drafts */
#define DRAFT_SETUP 16       /* clearing and converting a draft take as long as this many of its rounds */
#define DRAFT_PATIENCE 8     /* a draft is redone exactly after this many times the work that that takes */
#define TIE_WORK 4000000     /* after this, a search goes on only for less energy, not for fewer busy processors */
#define COSTLY 20000         /* steps in one pass */
#define START 64             /* steps below this fraction of a candidate's cost, or of a table's floor, are skipped */
#define OVERRUN 8            /* a pass that takes this many times the last one's steps was too wide */

/* What some copies can do between them. */
typedef struct {
    double up, down;            /* their least rates */
    int64_t room_up, room_down; /* their total room */
    Anchor anchors;             /* the sum of their anchors at the tilted price */
} Reserve;

typedef struct {
    const Knapsack *problem;
    const Relaxation *relaxed;
    Budget *budget;
    int64_t period; /* sums are residues of it, unless it is 0 */
    double slack;

    double floor;      /* no moves cost less */
    double worthwhile; /* moves that cost more are of no interest: the ceiling, or just below the best found */
    Repair best;
    int64_t work_at_start;

    Reserve *reserves; /* from each group on */
    Residues *plain;   /* the table without a tilt */
    Climb climb;       /* has the best table with one */
    int64_t table_due; /* the work after which the next table is built */

    /* The present pass. */
    double gap, least_cut;
    int64_t pass_due; /* the work after which it is given up */
    Option *options;  /* the present group's moves */
    StateMap map;
    Trail trail;
    States live;     /* every state that later groups may start from */
    States frontier; /* those from which the group's next copy moves */
    States fresh;    /* those that it has reached or made cheaper */
} Search;

static inline int64_t work_done(const Search *search) { return search->work_at_start - search->budget->work_left; }

/* Whether better moves may exist, and are still worth looking for. */
static inline bool is_open(const Search *search) {
    if (search->budget->status != RUNNING || search->worthwhile < search->floor) return false;
    return work_done(search) < TIE_WORK || !search->best.found ||
           search->best.gap - search->floor > search->problem->tie;
}

/* ---- What it costs at least to finish ---- */

static inline double least_by_rate(const Search *search, const Reserve *reserve, int64_t missing) {
    if (missing == 0) return 0;
    if (search->period) return reserve->up < reserve->down ? reserve->up : reserve->down;
    if (missing > 0) return missing > reserve->room_up ? INFINITY : reserve->up * (double)missing;
    return -missing > reserve->room_down ? INFINITY : reserve->down * (double)-missing;
}

/* What a state has yet to add, and its residues, which spare each of the state's moves a division. */
typedef struct {
    int64_t amount;
    int64_t plain, tilted; /* where each table is read */
} Missing;

static inline Missing missing_from(const Search *search, const Reserve *reserve, int64_t sum) {
    Missing missing = {.amount = search->relaxed->shortfall - sum};
    int64_t period = search->relaxed->period;
    if (search->plain->least) missing.plain = residue_of(missing.amount, period);
    if (search->climb.best.least) missing.tilted = residue_of(missing.amount - reserve->anchors.change, period);
    return missing;
}

static inline Missing missing_after(Missing before, const Option *move, int64_t period) {
    int64_t plain = before.plain - move->residue, tilted = before.tilted - move->residue;
    return (Missing){before.amount - move->change, plain + (plain < 0) * period, tilted + (tilted < 0) * period};
}

static inline double least_by_tables(const Search *search, const Reserve *reserve, Missing missing) {
    if (!search->plain->least) return 0;
    double least = search->plain->least[missing.plain];
    if (!search->climb.best.least) return least;
    return larger(least, tilted_floor(&search->climb.best, reserve->anchors, missing.amount, missing.tilted));
}

static inline double least_to_finish(const Search *search, const Reserve *reserve, int64_t sum) {
    Missing missing = missing_from(search, reserve, sum);
    return larger(least_by_rate(search, reserve, missing.amount), least_by_tables(search, reserve, missing));
}

/* The reserve of `copies` copies of a group and of all later groups. */
static Reserve with_copies(const Search *search, int32_t index, int64_t copies) {
    const Group *group = &search->relaxed->groups[index];
    Reserve reserve = search->reserves[index + 1];
    if (copies == 0) return reserve;
    reserve.up = fmin(reserve.up, group->up);
    reserve.down = fmin(reserve.down, group->down);
    reserve.room_up += copies * group->room_up;
    reserve.room_down += copies * size_of(search->problem, group->base);
    if (search->climb.best.least)
        reserve.anchors = plus_copies(reserve.anchors, search->climb.best.anchors[index], copies);
    return reserve;
}

static void sum_reserves(Search *search) {
    const Relaxation *relaxed = search->relaxed;
    search->reserves[relaxed->group_count] = (Reserve){.up = INFINITY, .down = INFINITY};
    for (int32_t index = relaxed->group_count - 1; index >= 0; index--)
        search->reserves[index] = with_copies(search, index, relaxed->groups[index].copies);
}

/* ---- Tables of floors by residue ---- */

/* The tables come in this order. Drafts nearly always suffice, but where very many moves tie, only an exact floor ends
 * the search. */
typedef enum { FIRST_PLAIN, TILTED, EXACT_PLAIN, EXACT_TILTED, NO_TABLE } NextTable;

static NextTable next_table(const Search *search) {
    if (search->relaxed->period > MAX_PERIOD) return NO_TABLE;
    if (!search->plain->least) return FIRST_PLAIN;
    if (!search->period && !search->climb.is_over && search->floor > search->problem->tie) return TILTED;
    if (search->plain->is_draft) return EXACT_PLAIN;
    return search->climb.best.is_draft ? EXACT_TILTED : NO_TABLE;
}

/* With moves for most residues, listing them takes longer than the rounds, and a draft saves nothing. */
static bool is_draft(const Search *search, NextTable next) {
    const Relaxation *relaxed = search->relaxed;
    bool is_sparse = relaxed->period >= DRAFT_PERIOD && relaxed->period > 2 * relaxed->longest * relaxed->group_count;
    return is_sparse && (next == FIRST_PLAIN || next == TILTED);
}

/* Set when the next table is built, if any is left to build: after about as much work as it takes, four times
 * later for each tilt that was tried in vain, and twice as late for each that closes in on the peak. */
static void schedule_table(Search *search) {
    const Relaxation *relaxed = search->relaxed;
    NextTable next = next_table(search);
    search->table_due = INT64_MAX;
    if (next == NO_TABLE) return;
    int64_t moves = relaxed->longest * relaxed->group_count;
    int64_t rounds = (moves < relaxed->period ? moves : relaxed->period) / 8; /* most moves need none */
    int64_t work = moves + rounds * relaxed->period / RESIDUES_PER_STEP;
    if (is_draft(search, next)) work = moves + (rounds + DRAFT_SETUP) * relaxed->period / DRAFT_RESIDUES_PER_STEP;
    if (next == TILTED) work <<= 2 * search->climb.failures + search->climb.refinements;
    if (next >= EXACT_PLAIN) work *= DRAFT_PATIENCE;
    search->table_due = work_done(search) + work;
}

/* The old table, if there is one, stays unless the new one is whole. */
static void replace_table(Search *search, Residues *table, Recipe recipe) {
    recipe.tilt = table->tilt;
    Residues built = residue_floors(search->problem, search->relaxed, recipe, search->budget);
    if (!built.least) return;
    release_residues(table, search->budget);
    *table = built;
}

static void build_table(Search *search) {
    const Relaxation *relaxed = search->relaxed;
    NextTable next = next_table(search);
    Recipe recipe = {.most = 2 * search->worthwhile, /* well clear of any gap */
                     .scale = search->floor,
                     .is_draft = is_draft(search, next)};
    if (next == TILTED) {
        double plain_floor = search->plain->least[relaxed->shortfall];
        climb_tilts(search->problem, relaxed, plain_floor, recipe, &search->climb, search->budget);
    } else {
        replace_table(search, next == EXACT_TILTED ? &search->climb.best : search->plain, recipe);
    }
    sum_reserves(search);
    if (search->budget->status == OUT_OF_MEMORY) { /* tables only save time, so go on without any more */
        search->budget->status = RUNNING;
        search->table_due = INT64_MAX;
        return;
    }
    if (search->budget->status != RUNNING) return;
    search->floor = fmax(search->floor, least_to_finish(search, &search->reserves[0], 0));
    /* Where no moves add up to the shortfall, ever larger tilts give ever higher floors. */
    if (search->floor > search->plain->dearest) search->floor = INFINITY;
    schedule_table(search);
}

/* ---- One pass ---- */

static inline int64_t wrap(const Search *search, int64_t sum) {
    return sum >= search->period && search->period ? sum - search->period : sum;
}

/* Cut what costs at least `bound`, if that is above the gap. The pass's least cut is the floor that it proves. */
static inline bool cut_if_above_gap(Search *search, double bound) {
    if (bound <= search->gap) return false;
    if (bound < search->least_cut) search->least_cut = bound;
    return true;
}

/* Keep the moves that end with `last` as the best so far. */
static void record(Search *search, Step last, double cost) {
    const Step *steps = search->trail.steps;
    int32_t count = 1;
    for (int32_t at = last.previous; at != ROOT; at = steps[at].previous) count++;
    if (!RESIZE(search->budget, search->best.moves, count)) return;
    search->best.found = true;
    search->best.gap = cost;
    search->best.move_count = count;
    /* The trail runs backwards, so the moves are written from the last to the first. */
    search->best.moves[--count] = last.move;
    for (int32_t at = last.previous; at != ROOT; at = steps[at].previous) search->best.moves[--count] = steps[at].move;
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
        int64_t needed = wrap(search, search->relaxed->shortfall - option.change + search->period);
        const State *from = slot_of(&search->map, needed);
        if (from->sum != EMPTY && from->cost + option.cost <= search->worthwhile)
            record(search, (Step){from->step, {index, option.point}}, from->cost + option.cost);
        if (cut_if_above_gap(search, option.cost)) continue;
        if (search->plain->least) option.residue = (int32_t)residue_of(option.change, search->relaxed->period);
        search->options[count++] = option;
    }
    qsort(search->options, (size_t)count, sizeof(Option), compare_options);
    spend(search->budget, search->relaxed->longest);
    return count;
}

/* Lower the cost of the state in `slot`. Entries of the trail from `mark` on are the present copy's own moves. */
static bool improve(Search *search, State *slot, State state, Step step, size_t mark) {
    if (slot->sum != EMPTY && slot->step >= (int64_t)mark) { /* already in `fresh`, and nothing builds on it yet */
        search->trail.steps[slot->step] = step;
        slot->cost = state.cost;
        return true;
    }
    state.step = (int32_t)search->trail.count;
    return push_step(&search->trail, step, search->budget) && put_state(&search->map, slot, state, search->budget) &&
           push_state(&search->fresh, state, search->budget);
}

/* The first option from `at` on that the tables do not cut, or that is too dear by itself, or else `count`. Most of a
 * hard search is spent here, so this loop is kept apart, with nothing in it that writes to memory. */
static inline int32_t skip_cut_options(Search *search, const Reserve *reserve, double cost, Missing missing, int32_t at,
                                       int32_t count) {
    double least_cut = search->least_cut;
    for (; at < count; at++) {
        const Option *option = &search->options[at];
        Missing after = missing_after(missing, option, search->relaxed->period);
        double bound = cost + option->cost + least_by_tables(search, reserve, after);
        if (bound <= search->gap || cost + option->cost > search->gap) break;
        least_cut = bound < least_cut ? bound : least_cut;
    }
    search->least_cut = least_cut;
    return at;
}

/* Let one more copy of a group move, from each state of the frontier. False if the pass should end. */
static bool expand(Search *search, int32_t index, int32_t option_count, const Reserve *reserve) {
    size_t mark = search->trail.count;
    search->fresh.count = 0;
    for (size_t at = 0; at < search->frontier.count; at++) {
        State from = search->frontier.items[at];
        Missing missing = missing_from(search, reserve, from.sum);
        int32_t tried = 0;
        for (; tried < option_count; tried++) {
            if (search->plain->least)
                tried = skip_cut_options(search, reserve, from.cost, missing, tried, option_count);
            if (tried == option_count) break;
            const Option *option = &search->options[tried];
            State to = {wrap(search, from.sum + option->change), from.cost + option->cost, ROOT};
            if (cut_if_above_gap(search, to.cost)) break; /* the other options cost more still */
            double by_rate = least_by_rate(search, reserve, search->relaxed->shortfall - to.sum);
            if (cut_if_above_gap(search, to.cost + by_rate)) continue;
            Step step = {from.step, {index, option->point}};
            if (to.sum == search->relaxed->shortfall) {
                record(search, step, to.cost);
                continue;
            }
            State *slot = slot_of(&search->map, to.sum);
            if (to.cost < slot->cost && !improve(search, slot, to, step, mark)) return false;
        }
        /* A map that has outgrown the caches is several times slower per step. */
        if (!spend(search->budget, (4 + tried) * (search->map.slot_count > 1 << 18 ? 8 : 1))) return false;
        if (!is_open(search) || work_done(search) > search->table_due || work_done(search) > search->pass_due)
            return false;
    }
    return true;
}

/* Make the frontier of those of `states` that are not cut, at their present costs, and add it to the live states.
 * If `states` are the live ones, they are replaced, less the entries that a cheaper one has superseded. */
static bool gather(Search *search, const States *states, const Reserve *reserve) {
    bool is_live = states == &search->live;
    search->frontier.count = 0;
    for (size_t at = 0; at < states->count; at++) {
        State state = *slot_of(&search->map, states->items[at].sum);
        if (is_live && state.step != states->items[at].step) continue;
        if (cut_if_above_gap(search, state.cost + least_to_finish(search, reserve, state.sum))) continue;
        if (!push_state(&search->frontier, state, search->budget)) return false;
    }
    if (!spend(search->budget, 2 * (int64_t)states->count)) return false;
    if (is_live) search->live.count = 0;
    for (size_t at = 0; at < search->frontier.count; at++)
        if (!push_state(&search->live, search->frontier.items[at], search->budget)) return false;
    return true;
}

/* Let a group's copies move, one after another. False if the pass should end. */
static bool move_group(Search *search, int32_t index) {
    int32_t option_count = list_options(search, index);
    if (!is_open(search) || !gather(search, &search->live, &search->reserves[index])) return false;
    if (option_count == 0) return true;
    /* Only fresh states go on: one that the last copy left alone has already been tried with these same options. */
    for (int64_t left = search->relaxed->groups[index].copies - 1; left >= 0 && search->frontier.count; left--) {
        Reserve reserve = with_copies(search, index, left);
        if (!expand(search, index, option_count, &reserve) || !gather(search, &search->fresh, &reserve)) return false;
    }
    return true;
}

/* One pass at the present gap. False if it ended early, and so proves nothing. */
static bool run_pass(Search *search) {
    State root = {0, 0, ROOT};
    int32_t groups = search->relaxed->group_count;
    search->live.count = search->trail.count = 0;
    search->least_cut = INFINITY;
    if (!clear_map(&search->map, FIRST_BITS, search->budget) ||
        !put_state(&search->map, slot_of(&search->map, 0), root, search->budget) ||
        !push_state(&search->live, root, search->budget))
        return false;

    for (int32_t index = 0; index < groups && search->live.count; index++) {
        if (move_group(search, index)) continue;
        /* The states so far may be one move from done, in a group that this pass would be slow to reach, or has no
         * memory left to reach. */
        bool is_full = search->budget->status == OUT_OF_MEMORY;
        for (int32_t later = index + 1; later < groups && (is_full || is_open(search)); later++)
            list_options(search, later);
        return false;
    }
    return true;
}

/* ---- Passes of widening gaps ---- */

/* How wide the next pass is, and how long it may take. Its gap is `excess` above `base`, a floor that no pass gave. */
typedef struct {
    double base, excess, growth;
    int64_t last_work, allowance;
} Pace;

/* A pass has run to its end, in `work` steps. */
static void widen(const Search *search, Pace *pace, int64_t work) {
    /* Repeating a costly pass for few new states is waste, so then the gap grows faster: ever faster, unless tables
     * have brought the floor so close that a little more gap can hold very many more states. */
    bool is_repeat = work < 2 * pace->last_work;
    bool is_near_floor = search->plain->least && pace->excess < pace->base;
    if (is_near_floor) pace->growth = is_repeat ? GROWTH * GROWTH : GROWTH;
    else pace->growth = is_repeat && work > COSTLY ? pace->growth * pace->growth : GROWTH;
    pace->excess = fmax(search->floor - pace->base, pace->growth * pace->excess);
    if (search->plain->least) pace->excess = fmax(pace->excess, pace->base / START);
    if (search->best.found) pace->excess = fmax(pace->excess, (search->worthwhile - pace->base) / START);
    pace->last_work = work;
    pace->allowance = OVERRUN * (work + COSTLY + search->relaxed->longest * search->relaxed->group_count);
}

/* The excess that needs no further pass. */
static inline double proved_excess(const Search *search, const Pace *pace) {
    return fmax(search->floor - pace->base, search->slack);
}

/* A pass has overrun: go back half of the way, by ratio, to what is proved. */
static void narrow(const Search *search, Pace *pace) {
    pace->excess = sqrt(search->gap - pace->base) * sqrt(proved_excess(search, pace));
    pace->growth = GROWTH;
    pace->allowance *= 2;
}

/* Run passes until one proves the best. */
static void run_passes(Search *search) {
    Pace pace = {.base = search->floor, .excess = search->slack, .growth = GROWTH};
    while (is_open(search) && search->floor < INFINITY) {
        int64_t start = work_done(search);
        bool can_narrow = pace.excess > 1.25 * proved_excess(search, &pace);
        search->pass_due = can_narrow ? start + pace.allowance : INT64_MAX;
        search->gap = fmin(fmax(pace.base + pace.excess, search->floor), search->worthwhile);
        if (run_pass(search)) {
            /* What list_moves passed over costs more than is worthwhile. */
            search->floor = fmax(search->floor, fmin(search->least_cut, nextafter(search->worthwhile, INFINITY)));
            widen(search, &pace, work_done(search) - start);
        } else if (is_open(search) && work_done(search) > search->table_due) {
            double before = search->floor;
            build_table(search);
            if (search->floor > before) pace = (Pace){.base = search->floor, .excess = search->slack, .growth = GROWTH};
        } else {
            narrow(search, &pace);
        }
    }
}

Repair deviate(const Knapsack *problem, const Relaxation *relaxed, int64_t period, double floor, double ceiling,
               double slack, Residues *residues, Budget *budget) {
    Search search = {.problem = problem,
                     .relaxed = relaxed,
                     .budget = budget,
                     .period = period,
                     .slack = slack,
                     .floor = floor,
                     .worthwhile = ceiling,
                     .work_at_start = budget->work_left,
                     .plain = residues};
    if (RESIZE(budget, search.options, relaxed->longest + 1) &&
        RESIZE(budget, search.reserves, relaxed->group_count + 1)) {
        sum_reserves(&search);
        schedule_table(&search);
        run_passes(&search);
    }
    search.best.floor = search.best.found ? fmin(search.floor, search.best.gap) : search.floor;
    void *scratch[] = {search.options,    search.reserves,    search.map.slots,     search.trail.steps,
                       search.live.items, search.fresh.items, search.frontier.items};
    for (size_t at = 0; at < sizeof scratch / sizeof *scratch; at++) release(budget, scratch[at]);
    release_residues(&search.climb.best, budget);
    return search.best;
}
