/* Reads the share that `hetopt run` or the Slurm plugin gave this rank. C99 or C++11; nothing to link.
 *
 *     struct hetopt_rank me;
 *     const char *problem = hetopt_read_rank(&me);
 *     if (problem) { fprintf(stderr, "%s\n", problem); return 1; }
 *     work_on(me.offset, me.share);
 *     hetopt_write_result(kernel_seconds, HETOPT_NOT_MEASURED);
 */
#ifndef HETOPT_H
#define HETOPT_H

#include <limits.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>

#define HETOPT_NOT_MEASURED (-1.0)

/* The strings belong to the environment, and are never NULL. */
struct hetopt_rank {
    int rank;
    int64_t share; /* 0 for an idle rank. */
    int64_t offset;
    int64_t size; /* The whole workload. */
    const char *processor;
    const char *setting;
    const char *plan_file;
};

static inline const char *hetopt_text_(const char *name)
{
    const char *text = getenv(name);
    return text ? text : "";
}

/* Negative unless the variable is a whole number of at most 18 digits. */
static inline int64_t hetopt_number_(const char *name)
{
    const char *text = hetopt_text_(name);
    int64_t number = 0;
    int digits = 0;
    for (; digits < 18 && text[digits] >= '0' && text[digits] <= '9'; digits++)
        number = number * 10 + (text[digits] - '0');
    return digits > 0 && text[digits] == '\0' ? number : -1;
}

/* Returns NULL, or else one line that says what is wrong; `me` is then left as it was. */
static inline const char *hetopt_read_rank(struct hetopt_rank *me)
{
    const int64_t rank = hetopt_number_("HETOPT_RANK"), share = hetopt_number_("HETOPT_SHARE");
    const int64_t offset = hetopt_number_("HETOPT_OFFSET"), size = hetopt_number_("HETOPT_SIZE");
    if (!getenv("HETOPT_SHARE"))
        return "this job has no plan; start it with hetopt run, or with srun --hetopt-app";
    if (rank < 0 || rank > INT_MAX || share < 0 || offset < 0 || size < 0)
        return "HETOPT_RANK, HETOPT_SHARE, HETOPT_OFFSET and HETOPT_SIZE must be whole numbers; leave them as set";
    if (offset + share > size)
        return "HETOPT_OFFSET plus HETOPT_SHARE is past HETOPT_SIZE; leave them as set";
    me->rank = (int)rank;
    me->share = share;
    me->offset = offset;
    me->size = size;
    me->processor = hetopt_text_("HETOPT_PROCESSOR");
    me->setting = hetopt_text_("HETOPT_SETTING");
    me->plan_file = hetopt_text_("HETOPT_PLAN_FILE");
    return NULL;
}

/* Records this rank's kernel alone, without its waits for other ranks. Returns 0, also if nobody asked for a result,
 * or -1 with errno set. */
static inline int hetopt_write_result(double time_s, double energy_j)
{
    const char *path = hetopt_text_("HETOPT_RESULT_FILE");
    FILE *file;
    int failed = 0;
    if (!path[0])
        return 0;
    file = fopen(path, "w");
    if (!file)
        return -1;
    /* With no decimal point, so that no locale can turn it into a comma. */
    if (time_s >= 0)
        failed |= fprintf(file, "time_s=%.0fe-9\n", time_s * 1e9) < 0;
    if (energy_j >= 0)
        failed |= fprintf(file, "energy_j=%.0fe-9\n", energy_j * 1e9) < 0;
    return fclose(file) != 0 || failed ? -1 : 0;
}

#endif
