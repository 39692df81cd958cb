#include "task.h"

#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static const char RANK[] = "HETOPT_RANK=";

/* The file `ranks` holds NUL-terminated NAME=VALUE strings, and each rank's begin with its HETOPT_RANK. */
static bool set_variables(spank_t spank, const char *workspace, const char *rank)
{
    char path[PATH_MAX + 16], *entry = NULL;
    snprintf(path, sizeof path, "%s/ranks", workspace);
    FILE *file = fopen(path, "re");
    if (!file)
        return false;
    bool mine = false, complete = true;
    for (size_t capacity = 0; getdelim(&entry, &capacity, '\0', file) > 0;) {
        if (strncmp(entry, RANK, strlen(RANK)) == 0) {
            if (mine)
                break;
            mine = strcmp(entry + strlen(RANK), rank) == 0;
        }
        char *equals = strchr(entry, '=');
        if (mine && equals) {
            *equals = '\0';
            complete &= spank_setenv(spank, entry, equals + 1, 1) == ESPANK_SUCCESS;
        }
    }
    free(entry);
    fclose(file);
    return mine && complete;
}

/* Only here is the rank of a heterogeneous job's task known, and the report needs it. */
static void note_rank(const char *workspace, int task, const char *rank)
{
    char path[PATH_MAX + 32];
    snprintf(path, sizeof path, "%s/task-%d", workspace, task);
    int file = open(path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
    if (file >= 0) {
        dprintf(file, "%s", rank);
        close(file);
    }
}

void task_take_share(spank_t spank, const char *workspace, const struct reply *planning)
{
    int task = 0;
    spank_get_item(spank, S_TASK_ID, &task);
    if (task == 0 && planning->text[0])
        dprintf(STDERR_FILENO, "%s\n", planning->text);
    /* Slurm ignores the errors of an optional plugin, and would run the program without its share. */
    if (planning->status)
        _exit(planning->status);

    char rank[16] = "";
    spank_getenv(spank, "SLURM_PROCID", rank, sizeof rank);
    if (!set_variables(spank, workspace, rank)) {
        dprintf(STDERR_FILENO,
                "hetopt: rank %s finds no share in %s; give --hetopt-processors, or ask the site for a tmpdir= that "
                "jobs can see\n", rank, workspace);
        _exit(1);
    }
    note_rank(workspace, task, rank);
}
