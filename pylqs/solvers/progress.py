"""A one-line display of a proof's progress."""

import math
import sys

from pylqs.solution import relative_gap

_REFRESH_SECONDS = 0.25
_LOG_SECONDS = 5.0


def duration(seconds: float) -> str:
    """A rough length of time, in words."""
    for size, name in ((86400 * 365, "years"), (86400, "days"), (3600, "hours"), (60, "minutes")):
        if seconds >= 2 * size:
            return "over 100 years" if seconds > 100 * 86400 * 365 else f"about {seconds / size:.0f} {name}"
    return f"about {max(seconds, 1):.0f} s"


class Display:
    """Redraws one line on a terminal or in a notebook. Elsewhere it logs lines, and only if forced."""

    def __init__(self, is_forced: bool) -> None:
        in_notebook = type(sys.stdout).__module__.startswith("ipykernel")
        self._stream = sys.stdout if in_notebook else sys.stderr
        self._redraws = in_notebook or (self._stream is not None and self._stream.isatty())
        self._is_visible = self._stream is not None and (is_forced or self._redraws)
        self._due = 0.0
        self._length = 0

    def show(self, elapsed: float, lower: float, upper: float, nodes: int, needed: float) -> None:
        if elapsed >= self._due:
            self._due = elapsed + (_REFRESH_SECONDS if self._redraws else _LOG_SECONDS)
            forecast = "" if math.isnan(needed) else f", {duration(needed)} left"
            self._write(self._line(elapsed, lower, upper, nodes) + forecast, is_last=False)

    def close(self, elapsed: float, lower: float, upper: float, nodes: int) -> None:
        self._write(self._line(elapsed, lower, upper, nodes), is_last=True)

    @staticmethod
    def _line(elapsed: float, lower: float, upper: float, nodes: int) -> str:
        gap = relative_gap(lower, upper)
        return f"{elapsed:.0f} s: bounds {lower:.6g} to {upper:.6g}, gap {gap:.1%}, {nodes:.2g} nodes"

    def _write(self, line: str, is_last: bool) -> None:
        if self._is_visible:
            if self._redraws:
                line, self._length = "\r" + line.ljust(self._length), len(line)
            print(line, end="" if self._redraws and not is_last else "\n", file=self._stream, flush=True)
