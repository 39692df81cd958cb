"""Sharing one interpreter among thousands of calls, so that launches stay quick and no caller starves the others.

threads    a thread for each call, of which only a few authenticate at once
admission  which calls are taken, and how many of each caller's work at once
queues     a semaphore per key, and the queue for solves; a waiter leaves when its call ends
priority   making long work pause for launches
batches    one transaction for all who wait for it

May import: no folder beside it.
"""
