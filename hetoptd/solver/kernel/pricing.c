/* The linear relaxation of choosing nodes, for one time limit.
 *
 * At given prices every processor takes its best offer, and `allocate` takes the best nodes. The price of work is found
 * by keeping one such choice that does too little and one that does enough, and trying the price at which the two are
 * equally good, until nothing beats them there. The relaxation is their blend. The price of power is found in the same
 * way, around that, from one blend that draws too much and one that does not. */
#include <math.h>
#include <string.h>

#include "nodes.h"

#define MAX_ROUNDS 64
#define POWER_TOLERANCE 1e-7 /* a rough price of power only weakens the floor a little */

/* What some nodes and their processors do in all. `nodes` has an entry per kind. */
typedef struct {
    int64_t work;
    double energy, power;
    double *nodes;
} Choice;

/* What is minimised: so much for a joule, and so much for a watt. */
typedef struct {
    double energy, power;
} Weights;

/* One kind of processor's offers. A higher price never makes a smaller share the best, so once the price is known to
 * lie between two others, only the shares from `least` to `most` matter. Those are moved to the front. */
typedef struct {
    Offer *offers;
    int64_t count, live;
    double least, most;
    Offer best;
} OfferList;

typedef struct {
    const Cluster *cluster;
    Budget *budget;
    double time;
    OfferList *lists;
    double *values; /* of each list's best */
    Allocation allocation;
    Choice idlest, busiest;          /* do the least and the most work of all */
    Choice scant, ample, new;        /* do too little, and enough */
    double price, node_price, floor; /* from the last blend */
} PriceSearch;

static inline double cost_of_choice(const Choice *choice, Weights weights) {
    return weights.energy * choice->energy + weights.power * choice->power;
}

static void copy_choice(const PriceSearch *search, Choice *to, const Choice *from) {
    memcpy(to->nodes, from->nodes, (size_t)search->cluster->kinds * sizeof(double));
    *to = (Choice){from->work, from->energy, from->power, to->nodes};
}

/* So that `to` becomes `part` of `one`, and the rest of `other`. */
static void mix(const PriceSearch *search, Choice *to, const Choice *one, const Choice *other, double part) {
    to->energy = other->energy + part * (one->energy - other->energy);
    to->power = other->power + part * (one->power - other->power);
    for (int32_t kind = 0; kind < search->cluster->kinds; kind++)
        to->nodes[kind] = other->nodes[kind] + part * (one->nodes[kind] - other->nodes[kind]);
}

static double pick_best(OfferList *list, Weights weights, double price) {
    double least = INFINITY;
    int64_t kept = 0, best = -1;
    Offer *offers = list->offers;
    for (int64_t at = 0; at < list->live; at++) {
        Offer offer = offers[at];
        if (offer.share < list->least || offer.share > list->most) continue;
        if (at != kept) offers[at] = offers[kept], offers[kept] = offer;
        double value = weights.energy * offer.energy + weights.power * offer.power - price * offer.share;
        if (value < least) least = value, best = kept;
        kept++;
    }
    list->live = kept;
    list->best = best < 0 ? (Offer){0, 0, 0} : offers[best];
    return least;
}

/* Make the best choice at a price of work, and return the floor that it proves. */
static double choose(PriceSearch *search, Weights weights, double price, Choice *choice) {
    const Cluster *cluster = search->cluster;
    for (int32_t kind = 0; kind < cluster->workload.kinds; kind++) {
        spend(search->budget, search->lists[kind].live + 4);
        search->values[kind] = pick_best(&search->lists[kind], weights, price);
    }
    double total =
        allocate(cluster, search->values, weights.energy * search->time + weights.power, &search->allocation);
    spend(search->budget, 8 * (int64_t)cluster->kinds);
    *choice = (Choice){.nodes = choice->nodes};
    if (!(total < INFINITY)) return INFINITY;
    for (int32_t kind = 0; kind < cluster->kinds; kind++) {
        int64_t nodes = search->allocation.nodes[kind];
        choice->nodes[kind] = (double)nodes;
        choice->energy += (double)nodes * cluster->static_powers[kind] * search->time;
        choice->power += (double)nodes * cluster->static_powers[kind];
        for (int64_t at = cluster->starts[kind]; nodes && at < cluster->starts[kind + 1]; at++) {
            const Offer *best = &search->lists[cluster->members[at]].best;
            int64_t copies = nodes * cluster->copies[at];
            choice->work += copies * (int64_t)best->share;
            choice->energy += (double)copies * best->energy;
            choice->power += (double)copies * best->power;
        }
    }
    double earned = price * (double)cluster->workload.size;
    return total + earned - NODES_MARGIN * (fabs(earned) + search->allocation.magnitude);
}

/* Find the price of work for these weights, and the blend that does exactly the size. */
static void blend(PriceSearch *search, Weights weights, Choice *result) {
    const Workload *workload = &search->cluster->workload;
    Choice *scant = &search->scant, *ample = &search->ample, *new = &search->new;
    for (OfferList *list = search->lists; list < search->lists + workload->kinds; list++)
        list->live = list->count, list->least = 0, list->most = INFINITY;
    copy_choice(search, scant, &search->idlest);
    copy_choice(search, ample, &search->busiest);
    search->floor = -INFINITY;
    for (int round = 0; round < MAX_ROUNDS && search->budget->status == RUNNING; round++) {
        double scant_cost = cost_of_choice(scant, weights), more_work = (double)(ample->work - scant->work);
        double price = more_work > 0 ? (cost_of_choice(ample, weights) - scant_cost) / more_work : 0;
        double floor = choose(search, weights, price, new);
        if (floor > search->floor) {
            search->floor = floor;
            search->price = price;
            search->node_price = -search->allocation.margin;
        }
        double blended = scant_cost + price * (double)(workload->size - scant->work);
        if (floor >= blended - 100 * NODES_MARGIN * (blended + fabs(price) * (double)workload->size)) break;
        bool is_ample = new->work > workload->size || (new->work == workload->size && scant->work < new->work);
        Choice *replaced = is_ample ? ample : scant;
        if (new->work == replaced->work && cost_of_choice(new, weights) >= cost_of_choice(replaced, weights)) break;
        copy_choice(search, replaced, new);
        for (OfferList *list = search->lists; list < search->lists + workload->kinds; list++)
            *(is_ample ? &list->most : &list->least) = list->best.share;
    }
    double more_work = (double)(ample->work - scant->work);
    mix(search, result, ample, scant, more_work > 0 ? (double)(workload->size - scant->work) / more_work : 0);
}

/* `over` has the least energy, and draws too much. Make it the blend that keeps the cap. */
static void price_power(PriceSearch *search, Choice *over, Choice *under, Choice *middle, Pricing *pricing) {
    double cap = search->cluster->max_power;
    blend(search, (Weights){0, 1}, under);
    if (search->floor > cap) {
        pricing->floor = INFINITY;
        return;
    }
    for (int round = 0; round < MAX_ROUNDS && over->power > under->power; round++) {
        Weights weights = {1, larger(0, (under->energy - over->energy) / (over->power - under->power))};
        if (!(weights.power * cap < 1e200)) break;
        blend(search, weights, middle);
        double floor = search->floor - weights.power * cap * (1 + NODES_MARGIN);
        if (floor > pricing->floor) {
            pricing->floor = floor;
            pricing->prices = (Prices){search->time, search->price, weights.power};
            pricing->node = search->node_price;
        }
        double gain = cost_of_choice(over, weights) - cost_of_choice(middle, weights);
        if (gain <= POWER_TOLERANCE * middle->energy + 100 * NODES_MARGIN * weights.power * cap) break;
        copy_choice(search, middle->power > cap ? over : under, middle);
    }
    double room = over->power - under->power;
    mix(search, over, over, under, room > 0 ? larger(0, cap - under->power) / room : 0);
}

/* The ends of what the time limit leaves of each segment are all that a relaxation needs. */
static void fill_lists(PriceSearch *search, const Span *spans, Offer *offers) {
    const Workload *workload = &search->cluster->workload;
    for (int32_t kind = 0; kind < workload->kinds; kind++) {
        Offer *first = offers;
        if (may_idle(workload, kind)) *offers++ = (Offer){0, 0, 0};
        for (int64_t at = workload->starts[kind]; at < workload->starts[kind + 1]; at++) {
            if (spans[at].low <= spans[at].high) *offers++ = offer_at(search->cluster, at, spans[at].low);
            if (spans[at].low < spans[at].high) *offers++ = offer_at(search->cluster, at, spans[at].high);
        }
        search->lists[kind] = (OfferList){first, offers - first, offers - first, 0, INFINITY, {0, 0, 0}};
    }
}

Pricing price_nodes(const Cluster *cluster, double max_time, double *nodes, Budget *budget) {
    const Workload *workload = &cluster->workload;
    int64_t segments = workload->starts[workload->kinds];
    PriceSearch search = {.cluster = cluster, .budget = budget};
    Pricing pricing = {.floor = INFINITY};
    Choice cheapest = {.nodes = nodes}, under, middle;
    Choice *choices[] = {&search.idlest, &search.busiest, &search.scant, &search.ample, &search.new, &under, &middle};
    int64_t choice_count = sizeof choices / sizeof *choices;
    Span *spans = NULL;
    Offer *offers = NULL;
    double *counts = NULL;
    if (RESIZE(budget, spans, segments) && RESIZE(budget, offers, 2 * segments + workload->kinds) &&
        RESIZE(budget, counts, choice_count * cluster->kinds) && RESIZE(budget, search.lists, workload->kinds) &&
        RESIZE(budget, search.values, workload->kinds) && reserve_allocation(cluster, &search.allocation, budget)) {
        for (int64_t at = 0; at < choice_count; at++) *choices[at] = (Choice){.nodes = counts + at * cluster->kinds};
        SpanSummary found = find_spans(workload, max_time, spans, budget);
        pricing.prices.time = search.time = found.slowest;
        pricing.next = found.next;
        fill_lists(&search, spans, offers);
        Weights none = {0, 0};
        if (found.slowest >= 0 && choose(&search, none, 1, &search.busiest) < INFINITY &&
            search.busiest.work >= workload->size && choose(&search, none, -1, &search.idlest) < INFINITY &&
            search.idlest.work <= workload->size) {
            blend(&search, (Weights){1, 0}, &cheapest);
            pricing.floor = search.floor;
            pricing.prices.work = search.price;
            pricing.node = search.node_price;
            if (cheapest.power > cluster->max_power) price_power(&search, &cheapest, &under, &middle, &pricing);
        }
    }
    release_allocation(&search.allocation, budget);
    void *scratch[] = {spans, offers, counts, search.lists, search.values};
    for (size_t at = 0; at < sizeof scratch / sizeof *scratch; at++) release(budget, scratch[at]);
    return pricing;
}
