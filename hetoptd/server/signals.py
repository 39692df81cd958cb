"""The signals that the daemon acts on. No handler runs: the main thread takes them in turn."""

import signal
from collections.abc import Iterator

_TAKEN = {signal.SIGTERM, signal.SIGINT, signal.SIGHUP, signal.SIGALRM}


def hold_signals() -> None:
    """Call this before numpy and gRPC are imported. They start threads, which inherit the mask."""
    signal.pthread_sigmask(signal.SIG_BLOCK, _TAKEN)


def signals(tick_s: float) -> Iterator[signal.Signals]:
    """Yield each as it comes, and SIGALRM every `tick_s`."""
    # Not sigtimedwait: after SIGSTOP and a SIGCONT later than the timeout, CPython's returns a signal that never came.
    signal.setitimer(signal.ITIMER_REAL, tick_s, tick_s)
    while True:
        yield signal.Signals(signal.sigwait(_TAKEN))
