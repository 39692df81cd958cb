/* Gives each task of a job step its share of the work. See docs/operate/slurm.md.
 *
 * On each node the helper `hetopt-slurm` runs as the job's user, once before the tasks start and once after they end.
 * It works in a private folder, the workspace, which this plugin never opens while it is root. Only power limits
 * and clocks need root: see settings.h.
 *
 * Every callback returns success: an error from some of them drains the node. A job is failed by ending its tasks.
 */
#include <errno.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

#include "metering_helper.h"
#include "helper.h"
#include "options.h"
#include "settings.h"
#include "submit.h"
#include "task.h"
#include "workspace.h"

SPANK_PLUGIN(hetopt, 1)

/* The batch script, the extern step and salloc's shell have ids above this one. */
#define LAST_ORDINARY_STEP 0xfffffff0u
/* The helper bounds its own waits. This catches a stuck one before the 60 s after which Slurm gives up on a step. */
#define HELPER_LIMIT_S 50.0
#define FETCH_LIMIT_S 5.0
#define REMOVAL_LIMIT_S 5.0
#define REMOVAL_ATTEMPTS 10
#define CHECK_LIMIT_S 10.0
/* How much of the program's command line the helper sees. */
#define MOST_WORDS 64
#define LONGEST_WORD 8192
/* `hetopt run` sets it in a launch that has settings. */
#define PACKED_LAUNCH_VARIABLE "SLURM_HETOPT_PARCEL"

static struct {
    /* A step is planned here, or has come with its plan from `hetopt run` and only needs its settings. */
    bool planned, settled, user_known, reported;
    enum settings_state settings;
    struct identity user;
    struct words environment;
    char node[256];
    struct workspace workspace;
    struct reply planning;
    uint32_t task_count, ended_count;
    double *started_s;
    struct words outcomes;
    /* The tasks' copy of the workspace, if they needed one: see workspace.h. */
    int copy_parent;
    char copy[PATH_MAX];
} step = {.copy_parent = NO_DESCRIPTOR};

static struct words helper_command(const char *action, const struct site *site)
{
    struct words command = {0};
    words_add(&command, "%s/hetopt-slurm", site_setting(site, "bindir", USUAL_BINDIR));
    words_add(&command, "%s", action);
    words_add(&command, "%s", step.workspace.path[0] ? step.workspace.path : "/nonexistent");
    options_add_to(&command, site);
    return command;
}

/* mpirun starts its own daemons with srun, and they inherit the options of sbatch. They are not ranks. */
static bool runs_mpi_daemon(spank_t spank)
{
    static const char *const daemons[] = {"orted", "prted", "hydra_pmi_proxy", "hydra_bstrap_proxy"};
    int count = 0;
    char **words = NULL;
    if (spank_get_item(spank, S_JOB_ARGV, &count, &words) != ESPANK_SUCCESS || count < 1)
        return false;
    for (size_t at = 0; at < sizeof daemons / sizeof *daemons; at++)
        if (strcmp(basename(words[0]), daemons[at]) == 0)
            return true;
    return false;
}

static void add_program(spank_t spank, struct words *command)
{
    int count = 0;
    char **words = NULL;
    spank_get_item(spank, S_JOB_ARGV, &count, &words);
    for (int at = 0; at < count && at < MOST_WORDS && words[at]; at++)
        words_add(command, "word:%d=%.*s", at, LONGEST_WORD, words[at]);
    /* By now slurmstepd is in the job's working folder, where a relative path starts. */
    char folder[PATH_MAX];
    if (getcwd(folder, sizeof folder))
        words_add(command, "step:folder=%s", folder);
}

/* The step's own on this node. The variables that tell them to a task are not set yet. */
static void add_cpus(spank_t spank, struct words *command)
{
    uint16_t count = 0;
    char *cores = NULL;
    if (spank_get_item(spank, S_JOB_NCPUS, &count) == ESPANK_SUCCESS)
        words_add(command, "step:cpus=%u", count);
    if (spank_get_item(spank, S_STEP_ALLOC_CORES, &cores) == ESPANK_SUCCESS && cores)
        words_add(command, "step:cores=%s", cores);
}

/* The job's PYTHONPATH, LD_PRELOAD or proxies would break the helper, so it gets only what describes the step. */
static void gather_environment(spank_t spank)
{
    static const char *const kept[] = {
        "SLURM_", "PATH=",
        /* These steer torchrun, and the rest tell what the step's GPUs are called. */
        "PET_", "PYTHON_EXEC=", "CUDA_VISIBLE_DEVICES=", "ROCR_VISIBLE_DEVICES=", "ZE_AFFINITY_MASK=",
    };
    char **entries = NULL;
    spank_get_item(spank, S_JOB_ENV, &entries);
    for (; entries && *entries; entries++)
        for (size_t at = 0; at < sizeof kept / sizeof *kept; at++)
            if (strncmp(*entries, kept[at], strlen(kept[at])) == 0)
                words_add(&step.environment, "%s", *entries);
    words_add(&step.environment, "SLURMD_NODENAME=%s", step.node);
    words_add(&step.environment, "PYTHONNOUSERSITE=1");
    words_add(&step.environment, "PYTHONUTF8=1");
}

static bool has_packed_launch(spank_t spank)
{
    char start[2];
    return spank_getenv(spank, PACKED_LAUNCH_VARIABLE, start, sizeof start) != ESPANK_ENV_NOEXIST;
}

static bool identify_user(spank_t spank)
{
    struct identity *user = &step.user;
    return spank_get_item(spank, S_JOB_UID, &user->uid) == ESPANK_SUCCESS &&
           spank_get_item(spank, S_JOB_GID, &user->gid) == ESPANK_SUCCESS &&
           spank_get_item(spank, S_JOB_SUPPLEMENTARY_GIDS, &user->groups, &user->group_count) == ESPANK_SUCCESS &&
           geteuid() == user->uid;
}

int slurm_spank_init(spank_t spank, int site_count, char **site)
{
    settings_init();
    if (spank_context() == S_CTX_SLURMD)
        settings_restore_left(&(struct site){site_count, site}, 0);
    submit_forget_enclosing_job();
    options_register(spank);
    const char *node = getenv("SLURMD_NODENAME");
    snprintf(step.node, sizeof step.node, "%s", node ? node : "");
    return ESPANK_SUCCESS;
}

int slurm_spank_init_post_opt(spank_t spank, int site_count, char **site)
{
    (void)spank;
    if (spank_context() == S_CTX_LOCAL && options_want_plan())
        submit_mark_launch();
    if (spank_context() == S_CTX_LOCAL && (options_want_plan() || getenv(PACKED_LAUNCH_VARIABLE)))
        submit_note_gpu_binding();
    if (spank_context() != S_CTX_ALLOCATOR || !options_want_plan())
        return ESPANK_SUCCESS;

    /* sbatch and salloc refuse a mistyped option now, not after hours in the queue. */
    struct words command = helper_command("check", &(struct site){site_count, site});
    struct words environment = {0};
    struct reply reply;
    words_add(&environment, "PYTHONUTF8=1");
    run_as(NULL, &command, &environment, NO_DESCRIPTOR, CHECK_LIMIT_S, &reply);
    words_free(&command);
    words_free(&environment);
    if (reply.status == 2) {
        fprintf(stderr, "%s\n", reply.text);
        exit(reply.status);
    }
    return ESPANK_SUCCESS;
}

/* The one place where all components of a heterogeneous job agree on the step, and whose state reaches the tasks. */
int slurm_spank_user_init(spank_t spank, int site_count, char **site_words)
{
    const struct site site = {site_count, site_words};
    uint32_t id = UINT32_MAX;
    spank_get_item(spank, S_JOB_STEPID, &id);
    if (id > LAST_ORDINARY_STEP || runs_mpi_daemon(spank))
        return ESPANK_SUCCESS;
    step.planned = options_want_plan();
    step.settled = !step.planned && site_setting(&site, "controls", "")[0] && has_packed_launch(spank);
    if (!step.planned && !step.settled)
        return ESPANK_SUCCESS;

    const char *parent = site_setting(&site, "tmpdir", "/var/tmp");
    gather_environment(spank);
    step.user_known = identify_user(spank);
    if (!step.user_known || !workspace_make(&step.workspace, parent)) {
        step.planning.status = 1;
        snprintf(step.planning.text, sizeof step.planning.text,
                 "hetopt: %s: cannot make a folder in %s (%s); ask the site to check tmpdir= in plugstack.conf",
                 step.node, parent, strerror(errno));
        return ESPANK_SUCCESS;
    }
    uint32_t component_tasks = 0;
    spank_get_item(spank, S_JOB_TOTAL_TASK_COUNT, &component_tasks);
    struct words command = helper_command(step.planned ? "plan" : "settle", &site);
    words_add(&command, "step:tasks=%u", component_tasks);
    add_program(spank, &command);
    add_cpus(spank, &command);
    const int helper_socket = metering_helper_open();
    run_as(&step.user, &command, &step.environment, helper_socket, HELPER_LIMIT_S, &step.planning);
    close(helper_socket);
    words_free(&command);
    if (!step.planning.status)
        step.settings = settings_apply(spank, &site, &step.workspace, step.node, &step.planning);
    spank_get_item(spank, S_JOB_LOCAL_TASK_COUNT, &step.task_count);
    step.started_s = calloc(step.task_count, sizeof *step.started_s);
    return ESPANK_SUCCESS;
}

int slurm_spank_task_init(spank_t spank, int site_count, char **site)
{
    (void)site_count, (void)site;
    if (step.planned || step.settled)
        task_hear_helpers(spank, &step.planning);
    if (step.settings != NONE_WANTED)
        spank_setenv(spank, "HETOPT_SETTINGS_APPLIED", step.settings == APPLIED ? "yes" : "no", 1);
    if (step.planned)
        task_take_share(spank, &step.workspace);
    return ESPANK_SUCCESS;
}

static bool timed_task(spank_t spank, int *task)
{
    return step.started_s && spank_get_item(spank, S_TASK_ID, task) == ESPANK_SUCCESS &&
           (uint32_t)*task < step.task_count;
}

int slurm_spank_task_post_fork(spank_t spank, int site_count, char **site)
{
    (void)site_count, (void)site;
    int task;
    if (timed_task(spank, &task))
        step.started_s[task] = monotonic_s();
    return ESPANK_SUCCESS;
}

/* Once srun hears that the last task has ended, the job may end, and Slurm then removes its private folders. */
static void fetch_results(void)
{
    step.copy_parent = workspace_find_copy(&step.workspace, step.copy, sizeof step.copy);
    if (step.copy_parent == NO_DESCRIPTOR)
        return;
    struct reply reply;
    struct words command = {0};
    const char *const fetch[] = {"/bin/cp", "-RPT", "--one-file-system", "--", step.copy, step.workspace.path};
    for (size_t at = 0; at < sizeof fetch / sizeof *fetch; at++)
        words_add(&command, "%s", fetch[at]);
    run_as(&step.user, &command, &step.environment, step.copy_parent, FETCH_LIMIT_S, &reply);
    words_free(&command);
}

/* srun has yet to hear of the last task's end. So the job's next step finds the settings as they were, and what is
 * said here still reaches the user. */
static void after_last_task(const struct site *site)
{
    fetch_results();
    if (step.settings == NOT_APPLIED)
        words_add(&step.outcomes, "step:applied=no");
    step.reported = !step.planning.status && metering_helper_tell(&step.outcomes);
    settings_restore_step(site);
    if (step.reported)
        metering_helper_relay();
}

int slurm_spank_task_exit(spank_t spank, int site_count, char **site)
{
    int task, status = -1;
    if (!timed_task(spank, &task))
        return ESPANK_SUCCESS;
    struct timespec now;
    clock_gettime(CLOCK_REALTIME, &now);
    spank_get_item(spank, S_TASK_EXIT_STATUS, &status);
    long long wall_us = (long long)((monotonic_s() - step.started_s[task]) * 1e6);
    long long ended_us = (long long)now.tv_sec * 1000000 + now.tv_nsec / 1000;
    words_add(&step.outcomes, "task:%d=%d,%lld,%lld", task, status, ended_us - wall_us, wall_us);
    if (++step.ended_count == step.task_count)
        after_last_task(&(struct site){site_count, site});
    return ESPANK_SUCCESS;
}

/* As the user, so that a link put in the workspace leads nowhere that the user could not go. */
static void remove_folders(void)
{
    struct reply reply;
    struct words command = {0};
    const char *const removal[] = {"/bin/rm", "-rf", "--one-file-system", "--", step.workspace.path};
    for (size_t at = 0; at < sizeof removal / sizeof *removal; at++)
        words_add(&command, "%s", removal[at]);
    if (step.copy_parent != NO_DESCRIPTOR)
        words_add(&command, "%s", step.copy);
    /* While a step is being cancelled, Slurm may kill this too. */
    const double deadline = monotonic_s() + REMOVAL_LIMIT_S;
    for (int attempt = 0; attempt < REMOVAL_ATTEMPTS && monotonic_s() < deadline; attempt++) {
        run_as(&step.user, &command, &step.environment, step.copy_parent, deadline - monotonic_s(), &reply);
        if (reply.status != NOT_RUN)
            break;
    }
    words_free(&command);
}

/* The helper reports the run or, if this node had no plan, ends the step on the others. It cannot fail the job. */
static void finish(const struct site *site)
{
    struct reply reply;
    struct words command = helper_command("finish", site);
    if (step.settings == NOT_APPLIED)
        words_add(&command, "step:applied=no");
    words_add(&command, "step:status=%d", step.planning.status);
    for (size_t at = 0; at < step.outcomes.count; at++)
        words_add(&command, "%s", step.outcomes.items[at]);
    run_as(&step.user, &command, &step.environment, NO_DESCRIPTOR, HELPER_LIMIT_S, &reply);
    words_free(&command);
    for (char *rest = reply.text, *line; (line = strsep(&rest, "\n")) && line[0];)
        slurm_info("hetopt-slurm: %s", line);
}

int slurm_spank_exit(spank_t spank, int site_count, char **site_words)
{
    (void)spank;
    const struct site site = {site_count, site_words};
    if (!step.user_known)
        return ESPANK_SUCCESS;
    settings_restore_step(&site);
    if (step.planning.status || (step.planned && !step.reported))
        finish(&site);
    if (step.workspace.path[0])
        remove_folders();
    if (step.copy_parent != NO_DESCRIPTOR)
        close(step.copy_parent);
    return ESPANK_SUCCESS;
}

/* A slurmstepd that was killed has restored nothing. This runs in a process of its own when the job has ended. */
int slurm_spank_job_epilog(spank_t spank, int site_count, char **site)
{
    uint32_t job = 0;
    spank_get_item(spank, S_JOB_ID, &job);
    settings_init();
    settings_restore_left(&(struct site){site_count, site}, job);
    return ESPANK_SUCCESS;
}
