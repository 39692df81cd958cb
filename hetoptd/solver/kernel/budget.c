/* Accounting for memory and work, so that no input can run away with either. */
#include <stdlib.h>
#include <string.h>

#include "kernel.h"

typedef union {
    size_t bytes;
    max_align_t alignment;
} Header;

bool resize(Budget *budget, void *address_of_pointer, size_t count, size_t item_bytes) {
    Header *block;
    memcpy(&block, address_of_pointer, sizeof block);
    size_t available = budget->bytes_left + (block ? (--block)->bytes : 0);
    if (count > available / item_bytes || !(block = realloc(block, sizeof *block + count * item_bytes))) {
        if (budget->status == RUNNING) budget->status = OUT_OF_MEMORY;
        return false;
    }
    block->bytes = count * item_bytes;
    budget->bytes_left = available - block->bytes;
    block++;
    memcpy(address_of_pointer, &block, sizeof block);
    return true;
}

void release(Budget *budget, void *pointer) {
    if (!pointer) return;
    Header *block = (Header *)pointer - 1;
    budget->bytes_left += block->bytes;
    free(block);
}

bool poll_budget(Budget *budget) {
    budget->until_poll = POLL_INTERVAL;
    if (budget->status == RUNNING && budget->work_left < 0) budget->status = OUT_OF_WORK;
    if (budget->status == RUNNING && budget->should_stop(budget->context)) budget->status = STOPPED;
    return budget->status == RUNNING;
}
