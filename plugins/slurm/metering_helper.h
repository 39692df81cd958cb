/* The helper that stays on to meter a step. hetopt_launch/hooks/metering_helper.py is its other end. */
#pragma once

#include "helper.h"

#pragma GCC visibility push(hidden)

/* Returns the helper's end of a new socket, which the caller closes, or NO_DESCRIPTOR. */
int metering_helper_open(void);

/* Tells it how the tasks ended. False if no helper has stayed, or if it has died. */
bool metering_helper_tell(const struct words *words);

/* Waits briefly for its report, and shows the user what it says. A slow report goes on alone. */
void metering_helper_relay(void);

#pragma GCC visibility pop
