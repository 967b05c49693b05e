"""How the time is spent when a proof may not end in time, and what the caller is told.

The default call has about ten seconds. It uses them if the proof may end in them, or if they buy a useful
bound. Otherwise it returns within about two.
"""

import math

from pylqs.solution import relative_gap
from pylqs.solvers.progress import duration
from pylqs.solvers.run import DEFAULT_SECONDS, Run

# A bound is useful if it leaves at most this gap.
_USEFUL_GAP = 0.75
# Forecasts are rough. A proof is late if it is forecast to need this many times what remains, and hopeless at
# this many times the default.
_LATE, _HOPELESS = 1.3, 20
# The ladder's share of the time when the proof is expected to end, when it may not, and when it is late.
_INSURANCE, _HEDGE, _FALLBACK = 0.05, 0.2, 0.85
# A proof that is not late has this long to itself.
_GRACE_SECONDS = 0.5
# When the default call gives up, and what the ladder gets first unless that is past and there is no hope.
_DECISION_SECONDS, _PARTING_SECONDS = 1.5, 0.25
_OUT_OF_REACH_SECONDS = 2 * 86400


def is_doubtful(run: Run) -> bool:
    return run.seconds_needed > 0.4 * run.remaining()


def is_beyond_doubt(run: Run) -> bool:
    """Whether the proof is hopeless even if its forecast is a hundredfold out."""
    return run.seconds_needed > 100 * _HOPELESS * DEFAULT_SECONDS


def is_hopeless(run: Run) -> bool:
    return run.seconds_needed > _HOPELESS * DEFAULT_SECONDS


def _is_late(run: Run) -> bool:
    return run.seconds_needed > _LATE * run.remaining()


def _has_useful_bound(run: Run) -> bool:
    return relative_gap(run.lower_bound, run.objective) <= _USEFUL_GAP


def ladder_allowance(run: Run) -> tuple[float, float]:
    """The ladder's share of the time so far, and the most seconds that one rung should take."""
    if _is_late(run):
        return _FALLBACK, 0.6 * run.remaining()
    if run.elapsed() <= min(_GRACE_SECONDS, 0.2 * run.remaining()):
        return 0.0, 0.0
    if run.seconds_needed > 0.8 * run.remaining() or (is_doubtful(run) and not _has_useful_bound(run)):
        return _HEDGE, _HEDGE * run.seconds_needed
    return _INSURANCE * (run.seconds_needed > 0.5 * run.elapsed()), _INSURANCE * run.seconds_needed


def should_give_up(run: Run, ladder_seconds: float, is_stalled: bool) -> bool:
    """Whether the default call should return now. `is_stalled` says that no further rung fits in the time."""
    if not _is_late(run):
        return False
    if is_stalled or _has_useful_bound(run):
        return is_stalled or is_hopeless(run)
    if ladder_seconds < _PARTING_SECONDS:
        return run.elapsed() > _DECISION_SECONDS and is_hopeless(run)
    return is_hopeless(run) or run.elapsed() > _DECISION_SECONDS


def tell_forecast(run: Run) -> None:
    """Leave in the run how long its proof still needs, and a time limit that should be enough."""
    seconds = run.seconds_needed
    if not seconds < math.inf:
        return
    run.details["seconds_left"] = seconds
    if seconds > _OUT_OF_REACH_SECONDS:
        run.obstacle = f"A proof is out of reach: it is forecast to take {duration(seconds)}."
        return
    wanted = max(3 * seconds, DEFAULT_SECONDS)
    unit = 10 ** math.floor(math.log10(wanted))
    run.details["advised_limit"] = math.ceil(wanted / unit) * unit
    run.obstacle = f"The rest of the proof is forecast to take {duration(seconds)}."
