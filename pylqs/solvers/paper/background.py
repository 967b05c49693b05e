"""Waiting for a foreign solver without losing the clock, the progress display or Ctrl-C."""

import threading
from collections.abc import Callable

from pylqs.solvers.run import Run

_POLL_SECONDS = 0.02

# How long a solver has to stop once asked. After that it winds down unattended.
_GRACE_SECONDS = 0.4


def run_in_background(
    run: Run, work: Callable[[threading.Event], None], poll: Callable[[], bool] = lambda: True
) -> bool:
    """Call ``work(stop)`` on a thread of its own, and say whether it ended in time.

    Meanwhile this thread calls `poll`. It sets `stop` once `poll` returns False, time is up, or an exception
    such as KeyboardInterrupt passes through. `work` must release the GIL, and must not change `run`.
    """
    stop, done = threading.Event(), threading.Event()
    errors: list[BaseException] = []

    def guarded() -> None:
        try:
            work(stop)
        except BaseException as error:
            errors.append(error)
        finally:
            done.set()

    # Not a daemon: an interpreter that exits under a running solver crashes.
    thread = threading.Thread(target=guarded, name="pylqs-solver")
    try:
        thread.start()
        while not done.wait(_POLL_SECONDS) and poll() and run.tick():
            pass
    finally:
        stop.set()
        done.wait(_GRACE_SECONDS)
    if errors:
        raise errors[0]
    return done.is_set()
