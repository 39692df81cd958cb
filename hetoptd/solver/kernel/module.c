/* The Python face of the kernel: checks the buffers, lets go of the interpreter's lock, and packs the results.
 * _kernel.pyi describes the functions. */
#include "module.h"

#define POOL_BUFFERS 5

/* In place of Py_BuildValue's "y#", which Python 3.11 refuses in a module that was built with 3.13's headers. */
static PyObject *bytes_of(const void *data, Py_ssize_t size) {
    return PyBytes_FromStringAndSize(size ? data : "", size);
}

static bool are_falls(const Fall *falls, int32_t count, int32_t least_size) {
    for (int32_t at = 0; at < count; at++)
        if (falls[at].size < least_size || falls[at].size >= MAX_INDEX || falls[at].busy < 0 ||
            falls[at].busy >= MAX_INDEX || !isfinite(falls[at].energy) || !isfinite(falls[at].time) ||
            (at && falls[at].time < falls[at - 1].time))
            return false;
    return count >= 0;
}

static PyObject *call_fold(PyObject *Py_UNUSED(module), PyObject *args) {
    Py_buffer views[2];
    Py_ssize_t memory;
    Fold input;
    Call call;
    int lanes;
    PyObject *result = NULL;
    if (!PyArg_ParseTuple(args, "y*y*iidnOi", &views[0], &views[1], &input.low, &input.high, &input.tolerance, &memory,
                          &call.should_stop, &lanes))
        return NULL;
    input.falls = views[0].buf;
    input.fall_count = items(&views[0], sizeof(Fall));
    input.points = views[1].buf;
    input.point_count = items(&views[1], sizeof(Fall));
    input.scan = widest_scan(lanes);
    if (require(0 <= input.low && input.low <= input.high && input.high < MAX_INDEX, "the window is out of range") &&
        require(are_falls(input.falls, input.fall_count, 0) && are_falls(input.points, input.point_count, 1),
                "falls must be finite, in time order and of sizes in range")) {
        int32_t count;
        begin(&call, memory, INT64_MAX);
        Fall *falls = fold(&input, &call.budget, &count);
        Py_ssize_t bytes = call.budget.status == RUNNING ? count * (Py_ssize_t)sizeof(Fall) : 0;
        if (end(&call)) result = Py_BuildValue("iN", call.budget.status, bytes_of(falls, bytes));
        release(&call.budget, falls);
    }
    release_views(views, 2);
    return result;
}

static PyObject *call_normalise(PyObject *Py_UNUSED(module), PyObject *args) {
    Py_buffer views[2];
    PyObject *result = NULL;
    if (!PyArg_ParseTuple(args, "w*y*", &views[0], &views[1])) return NULL;
    int64_t *sizes = views[0].buf;
    int32_t count = items(&views[0], 8), positive = 0;
    while (positive < count && sizes[positive] > 0) positive++;
    if (require(count > 0 && positive == count && items(&views[1], 8) == count,
                "the pool must have points, each with a positive size and an energy")) {
        PyThreadState *thread = PyEval_SaveThread();
        long long unit = divide_by_unit(sizes, count);
        double rate = least_rate(sizes, views[1].buf, count);
        PyEval_RestoreThread(thread);
        result = Py_BuildValue("Ld", unit, rate);
    }
    release_views(views, 2);
    return result;
}

/* Check what indexing and integer sums rely on. Times and energies are only ever compared and added. */
static bool read_pool(const Py_buffer *views, Pool *pool) {
    int32_t points = items(&views[2], 8);
    *pool = (Pool){items(&views[1], 8), views[0].buf, views[1].buf, views[2].buf, views[3].buf, views[4].buf};
    bool valid = pool->kinds > 0 && points > 0 && items(&views[0], 8) == pool->kinds + 1 &&
                 items(&views[3], 8) == points && items(&views[4], 8) == points && pool->starts[0] == 0;
    int64_t room = MAX_TOTAL;
    for (int32_t kind = 0; valid && kind < pool->kinds; kind++) {
        int64_t first = pool->starts[kind], past = pool->starts[kind + 1];
        if (!(valid = first < past && past <= points && pool->counts[kind] > 0)) break;
        int64_t largest = pool->sizes[past - 1];
        uint64_t signs = 0; /* without a branch, this costs next to nothing */
        for (int64_t point = first + 1; point < past; point++)
            signs |= (uint64_t)pool->sizes[point] | ((uint64_t)pool->sizes[point] - (uint64_t)pool->sizes[point - 1]);
        valid = !(signs >> 63) && pool->sizes[first] > 0 && largest < MAX_SIZE && pool->counts[kind] <= room / largest;
        if (valid) room -= pool->counts[kind] * largest;
    }
    return require(valid, "the pool's arrays do not fit together, or its sizes are out of order or range");
}

static PyObject *call_solve(PyObject *Py_UNUSED(module), PyObject *args) {
    Py_buffer views[POOL_BUFFERS];
    Py_ssize_t memory;
    long long size, work;
    Knapsack problem = {0};
    Call call;
    PyObject *result = NULL;
    if (!PyArg_ParseTuple(args, "y*y*y*y*y*LddddnLO", &views[0], &views[1], &views[2], &views[3], &views[4], &size,
                          &problem.max_time, &problem.busy_cost, &problem.tie, &problem.cutoff, &memory, &work,
                          &call.should_stop))
        return NULL;
    problem.size = size;
    if (require(size > 0 && size < MAX_TOTAL, "the size is out of range") &&
        require(problem.busy_cost > 0, "the cost of a busy processor must be positive") &&
        read_pool(views, &problem.pool)) {
        begin(&call, memory, work);
        Solution solution = solve(&problem, &call.budget);
        if (end(&call))
            result = Py_BuildValue("iddddN", call.budget.status, solution.price, solution.floor, solution.time,
                                   solution.energy,
                                   bytes_of(solution.picks, (Py_ssize_t)(solution.pick_count * sizeof(Pick))));
        release(&call.budget, solution.picks);
    }
    release_views(views, POOL_BUFFERS);
    return result;
}

static PyObject *call_sweep(PyObject *Py_UNUSED(module), PyObject *args) {
    Py_buffer views[POOL_BUFFERS + 2], *edges = &views[POOL_BUFFERS], *sums = edges + 1;
    double weight, price;
    Pool pool;
    Call call = {0};
    PyObject *result = NULL;
    if (!PyArg_ParseTuple(args, "y*y*y*y*y*ddy*w*", &views[0], &views[1], &views[2], &views[3], &views[4], &weight,
                          &price, edges, sums))
        return NULL;
    int32_t count = items(edges, 8);
    if (require(count > 0 && items(sums, 8) == count, "there must be one sum for each edge") &&
        read_pool(views, &pool)) {
        begin(&call, PY_SSIZE_T_MAX, INT64_MAX);
        sweep(&pool, weight, price, edges->buf, count, sums->buf, &call.budget);
        end(&call);
        result = call.budget.status == RUNNING ? Py_NewRef(Py_None) : PyErr_NoMemory();
    }
    release_views(views, POOL_BUFFERS + 2);
    return result;
}

static bool is_amount(double value) { return value >= 0 && value < INFINITY; }

bool read_workload(const Py_buffer *views, Workload *workload) {
    int32_t count = items(&views[2], sizeof(Segment));
    workload->kinds = items(&views[1], 8);
    workload->starts = views[0].buf;
    workload->counts = views[1].buf;
    workload->segments = views[2].buf;
    workload->is_discrete = true;
    bool valid = workload->kinds > 0 && count > 0 && items(&views[0], 8) == workload->kinds + 1 &&
                 workload->starts[0] == 0 && workload->size > 0 && workload->size < MAX_TOTAL;
    int64_t room = MAX_TOTAL;
    for (int32_t kind = 0; valid && kind < workload->kinds; kind++) {
        int64_t first = workload->starts[kind], past = workload->starts[kind + 1], low = 1, largest = 1;
        valid = first < past && past <= count && workload->counts[kind] > 0;
        for (int64_t at = first; valid && at < past; at++) {
            const Segment *segment = &workload->segments[at];
            valid = low <= segment->low && segment->low <= segment->high && segment->high < MAX_SIZE &&
                    is_amount(segment->low_time) && is_amount(segment->high_time) && is_amount(segment->low_energy) &&
                    is_amount(segment->high_energy);
            if (valid && segment->high - segment->low > 1) workload->is_discrete = false;
            low = segment->low;
            largest = greater(largest, segment->high);
        }
        valid = valid && workload->counts[kind] <= room / largest;
        if (valid) room -= workload->counts[kind] * largest;
    }
    return require(valid, "the segments' arrays do not fit together, or their values are out of order or range");
}

static PyObject *call_pursue(PyObject *Py_UNUSED(module), PyObject *args) {
    Py_buffer views[3];
    Py_ssize_t memory;
    long long size, exact_work, work;
    int objective;
    Workload workload;
    Subgoal subgoal = {.min_time = 0};
    Call call;
    PyObject *result = NULL;
    if (!PyArg_ParseTuple(args, "y*y*y*LiddiddddddLnLO|d", &views[0], &views[1], &views[2], &size, &workload.idlers,
                          &workload.busy_cost, &workload.surcharge, &objective, &subgoal.max_time, &subgoal.max_energy,
                          &subgoal.static_power, &subgoal.known, &subgoal.tolerance, &subgoal.loose_tolerance,
                          &exact_work, &memory, &work, &call.should_stop, &subgoal.min_time))
        return NULL;
    workload.size = size;
    subgoal.objective = (Objective)objective;
    subgoal.exact_work = exact_work;
    if (require(objective >= TIME && objective <= EDP && exact_work >= 0 && work >= 0, "the subgoal is out of range") &&
        require(workload.busy_cost > 0, "the cost of a busy processor must be positive") &&
        read_workload(views, &workload)) {
        begin(&call, memory, work);
        Outcome outcome = pursue(&workload, &subgoal, &call.budget);
        Split split = outcome.split;
        if (end(&call))
            result = Py_BuildValue("iidddN", call.budget.status, outcome.is_loose, outcome.bound, split.time,
                                   split.energy,
                                   bytes_of(split.loads, (Py_ssize_t)split.count * (Py_ssize_t)sizeof(Load)));
        release(&call.budget, split.loads);
    }
    release_views(views, 3);
    return result;
}

static PyMethodDef methods[] = {
    {"fold", call_fold, METH_VARARGS, NULL},
    {"normalise", call_normalise, METH_VARARGS, NULL},
    {"solve", call_solve, METH_VARARGS, NULL},
    {"sweep", call_sweep, METH_VARARGS, NULL},
    {"pursue", call_pursue, METH_VARARGS, NULL},
    {"price_nodes", call_price_nodes, METH_VARARGS, NULL},
    {"bound_nodes", call_bound_nodes, METH_VARARGS, NULL},
    {NULL, NULL, 0, NULL},
};

static struct PyModuleDef definition = {PyModuleDef_HEAD_INIT, .m_name = "_kernel", .m_methods = methods};

PyMODINIT_FUNC PyInit__kernel(void) { return PyModuleDef_Init(&definition); }
