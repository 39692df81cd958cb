#include "metering_helper.h"

#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

#include <slurm/spank.h>

/* srun waits this long at most. */
#define PATIENCE_S 3.0

static int channel = NO_DESCRIPTOR;

int metering_helper_open(void)
{
    int ends[2];
    if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends))
        return NO_DESCRIPTOR;
    channel = ends[0];
    return ends[1];
}

bool metering_helper_tell(const struct words *words)
{
    /* In one piece, since each small write takes up far more of the socket's buffer than its length. */
    char *text = NULL;
    size_t length = 0;
    FILE *whole = open_memstream(&text, &length);
    if (!whole)
        return false;
    for (size_t at = 0; at < words->count; at++)
        fprintf(whole, "%s ", words->items[at]);
    const bool is_whole = fclose(whole) == 0 && !words->incomplete;
    const bool told = is_whole && send(channel, text, length, MSG_NOSIGNAL | MSG_DONTWAIT) == (ssize_t)length;
    free(text);
    return told && shutdown(channel, SHUT_WR) == 0;
}

void metering_helper_relay(void)
{
    struct reply reply;
    collect(channel, monotonic_s() + PATIENCE_S, &reply);
    for (char *rest = reply.text, *line; (line = strsep(&rest, "\n")) && line[0];)
        slurm_spank_log("%s", line);
}
