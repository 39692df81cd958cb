/* Plans for profiles that are interpolated between their points, at a cost that does not depend on how many shares
 * lie between them. hetoptd/solver/methods/interpolated.py states the method.
 *
 * segments.c  what a time limit leaves of each segment, and bounds for whole intervals of time limits
 * probe.c     the least energy within one time limit: the relaxation, and its result as loads
 * closing.c   the cheapest moves that make up what the relaxation leaves undone
 * pieces.c    piecewise-linear functions of whole numbers, which are that search's states
 * timeline.c  a goal, by branch and bound over time limits */
#ifndef HETOPT_SEGMENTS_H
#define HETOPT_SEGMENTS_H

#include "kernel.h"

static inline int64_t lesser(int64_t a, int64_t b) { return a < b ? a : b; }
static inline int64_t greater(int64_t a, int64_t b) { return a > b ? a : b; }

/* ---- segments.c ---- */

/* Every share from low to high, with time and energy on the straight line between the ends. */
typedef struct {
    int64_t low, high;
    double low_time, high_time, low_energy, high_energy;
} Segment;

/* Kind k has counts[k] copies, and the segments starts[k] .. starts[k + 1] - 1 in order of their low ends. */
typedef struct {
    int32_t kinds;
    const int64_t *starts, *counts;
    const Segment *segments;
    int64_t size;
    int32_t idlers;   /* so many kinds, the first ones, may idle; every copy of the others has to work */
    bool is_discrete; /* no segment has a share between its ends */
    double busy_cost; /* added to each busy processor's energy, so that fewer win a tie */
    double surcharge; /* the most that all of those add up to */
} Workload;

static inline bool may_idle(const Workload *workload, int32_t kind) { return kind < workload->idlers; }

/* The shares low .. high. It is empty if low > high. */
typedef struct {
    int64_t low, high;
} Span;

typedef struct {
    bool has_room;        /* the largest shares within the time add up to the size or more */
    double slowest, next; /* the greatest time of any share within the limit, and the least beyond it */
} SpanSummary;

double time_at(const Segment *segment, int64_t share);
double energy_at(const Segment *segment, int64_t share);

/* Write each segment's shares that finish within max_time to `spans`. */
SpanSummary find_spans(const Workload *workload, double max_time, Span *spans, Budget *budget);

/* Floors of the least energy within the times `first` and `last`. The line between them is a floor in between. */
typedef struct {
    double at_first, at_last;
} FloorLine;

/* Valid for any price, and tight where it is the relaxation's. Needs first < last. */
FloorLine floor_line(const Workload *workload, double price, double first, double last, Budget *budget);

/* ---- pieces.c ---- */

/* A cost that is linear from low to high. `step` says how it was reached; no two lines have the same. */
typedef struct {
    int64_t low, high;
    double cost, slope; /* the cost is that at low */
    int32_t step;
} Piece;

typedef struct {
    Piece *items; /* released by the owner */
    int64_t count, capacity;
} Pieces;

static inline double cost_at(const Piece *piece, int64_t at) {
    return piece->cost + piece->slope * (double)(at - piece->low);
}

bool reserve_pieces(Pieces *pieces, int64_t more, Budget *budget);

/* Cut the piece to where cost + rate * (at - origin) < ceiling. False if nothing is left. */
bool keep_below(Piece *piece, double rate, int64_t origin, double ceiling);

/* Make `function`, whose pieces are in order and apart, the least of itself and the candidates, which need be
 * neither. A candidate has to be lower by more than `margin`. */
bool lower_by(Pieces *function, const Pieces *candidates, double margin, Budget *budget);

/* ---- closing.c ---- */

/* One share of one kind of processor. The segment is IDLE for no work, and the cost includes busy_cost. */
typedef struct {
    int64_t share;
    double cost;
    int32_t segment;
} Place;

/* Copies of one kind that the relaxation puts in the same place. */
typedef struct {
    int32_t kind;
    int64_t copies;
    Place base;
    Span allowed;    /* the shares that they may move to */
    double up, down; /* no move to a larger (smaller) share has a lower reduced cost per unit moved */
} Mover;

/* So many joules, plus a fraction of the relaxation's cost. */
typedef struct {
    double joules, fraction;
} Slack;

/* What is wanted of one time limit. */
typedef struct {
    double cutoff;      /* costs above it are of no interest */
    double enough;      /* only from a cost down to this may the search forgo gains within the slack */
    Slack slack, loose; /* the loose one counts too once work_left is below exact_until */
    int64_t exact_until;
} Demand;

typedef struct {
    const Workload *workload;
    const Span *spans;
    Mover *movers; /* cheapest to move first */
    int32_t mover_count;
    double price, cost; /* of the relaxation */
    int64_t shortfall;  /* what the movers' bases leave undone */
} Opening;

/* One copy of a mover leaves its base. */
typedef struct {
    int32_t mover, segment;
    int64_t share;
} Shift;

typedef struct {
    bool found;
    double gap;    /* the reduced cost of the shifts */
    double floor;  /* no shifts cost less */
    Shift *shifts; /* released by the caller */
    int32_t shift_count;
} Closing;

Closing close_gap(const Opening *opening, const Demand *demand, Budget *budget);

/* ---- probe.c ---- */

/* `copies` processors run this share of this segment, each in this time and with this energy. */
typedef struct {
    int64_t segment, share, copies;
    double time, energy;
} Load;

typedef struct {
    Load *loads; /* the busy processors, and none if nothing was found; released by the caller */
    int64_t count;
    double time, energy;
} Split;

typedef struct {
    Split split;
    double floor; /* no distribution within the time has less energy; infinite if there is none */
    double price; /* NaN if there is no relaxation */
} Finding;

/* `spans` come from `find_spans`, which must have found room. They are cut further. */
Finding probe_spans(const Workload *workload, Span *spans, const Demand *demand, Budget *budget);

/* ---- timeline.c ---- */

typedef enum { TIME, ENERGY, EDP } Objective;

typedef struct {
    Objective objective;
    double max_time, max_energy, static_power; /* that energy is total */
    double known;                              /* a score that the caller has already; only lower ones are wanted */
    double tolerance, loose_tolerance;         /* relative gains that do not matter, before and after exact_work */
    int64_t exact_work;
    double min_time; /* distributions that take less may be passed over */
} Subgoal;

typedef struct {
    Split split;
    double bound;  /* no distribution within the budgets has a lower score, but for the tolerance */
    bool is_loose; /* the search settled for the loose tolerance */
} Outcome;

Outcome pursue(const Workload *workload, const Subgoal *subgoal, Budget *budget);

#endif
