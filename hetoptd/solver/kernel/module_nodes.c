/* The Python face of nodes.h. _kernel.pyi describes the functions. */
#include "module.h"

#include <stdlib.h>

/* The workload's three buffers, the cluster's six, and the three of a range of allocations. */
#define CLUSTER_BUFFERS 12
#define CLUSTER_FORMAT "(y*y*y*y*y*y*y*y*y*Lid)(y*y*y*LL)"
#define CLUSTER_TARGETS(views, cluster, numbers)                                                                       \
    &views[0], &views[1], &views[2], &views[3], &views[4], &views[5], &views[6], &views[7], &views[8], &numbers[0],    \
        &cluster.workload.idlers, &cluster.max_power, &views[9], &views[10], &views[11], &numbers[1], &numbers[2]

/* Check that every index is in range, and that the nodes hold no more processors than the workload's counts. */
static bool read_cluster(const Py_buffer *views, const long long *numbers, Cluster *cluster) {
    Workload *workload = &cluster->workload;
    workload->size = numbers[0];
    if (!read_workload(views, workload)) return false;
    int32_t kinds = cluster->kinds = items(&views[7], 8), members = items(&views[5], 8);
    cluster->powers = views[3].len ? views[3].buf : NULL;
    cluster->starts = views[4].buf, cluster->members = views[5].buf, cluster->copies = views[6].buf;
    cluster->static_powers = views[7].buf, cluster->families = views[8].buf;
    cluster->low = views[9].buf, cluster->high = views[10].buf, cluster->fewest = numbers[1],
    cluster->most = numbers[2];
    cluster->family_limits = views[11].buf, cluster->family_count = items(&views[11], sizeof(Span));
    bool valid = kinds > 0 && items(&views[4], 8) == kinds + 1 && items(&views[6], 8) == members &&
                 items(&views[8], 8) == kinds && items(&views[9], 8) == kinds && items(&views[10], 8) == kinds &&
                 cluster->starts[0] == 0 &&
                 (!cluster->powers || items(&views[3], sizeof(PowerLine)) == items(&views[2], sizeof(Segment))) &&
                 0 <= cluster->fewest && cluster->fewest <= cluster->most;
    for (const Span *limit = cluster->family_limits; valid && limit < cluster->family_limits + cluster->family_count;
         limit++)
        valid = limit->low >= 0 && limit->high >= 0;
    int64_t *held = valid ? calloc((size_t)workload->kinds, sizeof *held) : NULL;
    if (valid && !held) return PyErr_NoMemory();
    for (int32_t kind = 0; valid && kind < kinds; kind++) {
        valid = cluster->starts[kind] <= cluster->starts[kind + 1] && cluster->starts[kind + 1] <= members &&
                0 <= cluster->low[kind] && cluster->low[kind] <= cluster->high[kind] &&
                cluster->high[kind] < MAX_INDEX && 0 <= cluster->families[kind] &&
                cluster->families[kind] < cluster->family_count;
        for (int64_t at = cluster->starts[kind]; valid && at < cluster->starts[kind + 1]; at++) {
            int64_t member = cluster->members[at], copies = cluster->copies[at];
            valid = 0 <= member && member < workload->kinds && 0 < copies && copies <= workload->counts[member] &&
                    copies < MAX_INDEX && (held[member] += copies * cluster->high[kind]) <= workload->counts[member];
        }
    }
    free(held);
    return require(valid, "the cluster's arrays do not fit together, or its counts are out of range");
}

PyObject *call_price_nodes(PyObject *Py_UNUSED(module), PyObject *args) {
    Py_buffer views[CLUSTER_BUFFERS + 1], *nodes = &views[CLUSTER_BUFFERS];
    long long numbers[3];
    Py_ssize_t memory;
    double max_time;
    Cluster cluster;
    Call call;
    PyObject *result = NULL;
    if (!PyArg_ParseTuple(args, CLUSTER_FORMAT "dw*nO", CLUSTER_TARGETS(views, cluster, numbers), &max_time, nodes,
                          &memory, &call.should_stop))
        return NULL;
    if (read_cluster(views, numbers, &cluster) &&
        require(items(nodes, 8) == cluster.kinds, "a count per kind is needed")) {
        begin(&call, memory, INT64_MAX);
        Pricing found = price_nodes(&cluster, max_time, nodes->buf, &call.budget);
        if (end(&call))
            result = Py_BuildValue("idddddd", call.budget.status, found.prices.time, found.prices.work,
                                   found.prices.power, found.node, found.next, found.floor);
    }
    release_views(views, CLUSTER_BUFFERS + 1);
    return result;
}

PyObject *call_bound_nodes(PyObject *Py_UNUSED(module), PyObject *args) {
    Py_buffer views[CLUSTER_BUFFERS + 1], *kept = &views[CLUSTER_BUFFERS];
    long long numbers[3];
    Py_ssize_t memory;
    double ceiling;
    Prices ends[2];
    Cluster cluster;
    Call call;
    PyObject *result = NULL;
    if (!PyArg_ParseTuple(args, CLUSTER_FORMAT "(ddd)(ddd)dw*nO", CLUSTER_TARGETS(views, cluster, numbers),
                          &ends[0].time, &ends[0].work, &ends[0].power, &ends[1].time, &ends[1].work, &ends[1].power,
                          &ceiling, kept, &memory, &call.should_stop))
        return NULL;
    if (read_cluster(views, numbers, &cluster) &&
        require(items(kept, 16) == cluster.kinds, "a row per kind is needed")) {
        begin(&call, memory, INT64_MAX);
        FloorLine line = bound_nodes(&cluster, ends, ceiling, kept->buf, &call.budget);
        if (end(&call)) result = Py_BuildValue("idd", call.budget.status, line.at_first, line.at_last);
    }
    release_views(views, CLUSTER_BUFFERS + 1);
    return result;
}
