"""Calls on a Dask cluster that may lose its workers, stop answering or go away.

Nothing here raises on the cluster's account. A call is answered or is reported lost, and a cluster that has
failed has no threads from then on, so the caller does the rest of its work locally.
"""

import pickle
import queue
import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

from pylqs.kernels.jit import source_digest
from pylqs.messages import warn
from pylqs.solvers.run import Run

_MOST_LOSSES = 50
_ANSWER_SECONDS = 30.0
_COUNT_SECONDS = 1.0


class Answer(NamedTuple):
    """What became of the call that was submitted with `ticket`. `value` is None if the call was lost."""

    ticket: Any
    value: Any


def _held(packed: bytes) -> bytes:
    """Shared data as a task, which the scheduler can run again if the workers that hold it are lost."""
    return packed


def _call(digest: str, shared: bytes, packed: bytes) -> Any:
    # Pickled, since Dask takes tuples apart and hands over read-only arrays, for which numba compiles again.
    if digest != source_digest():
        raise RuntimeError("a worker's pylqs differs from the client's; install the same one on both")
    function, arguments = pickle.loads(packed)
    return function(pickle.loads(shared), *arguments)


class Workers:
    """The workers of `run.settings.executor`, and the calls that they have yet to answer."""

    def __init__(self, run: Run) -> None:
        self._run, self._client = run, run.settings.executor
        self._shared: Any = None
        self._sent: Any = None
        self._flying: dict[Any, Any] = {}
        self._finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._lost: list[Any] = []
        self._n_threads, self._counted = 0, -float("inf")
        self._n_losses, self._has_failed = 0, False

    def __len__(self) -> int:
        """The count of calls for which `next_answer` has yet to give an answer."""
        return len(self._flying) + len(self._lost)

    def count_threads(self) -> int:
        """The threads that can take a call. While there are none, work locally and ask again."""
        with self._guard():
            if not self._has_failed and time.monotonic() > self._counted + _COUNT_SECONDS:
                self._check_client()
                self._n_threads = sum(self._client.nthreads(callback_timeout=self._patience()).values())
                self._counted = time.monotonic()
                if not self._n_threads and self._sent is None:
                    self._share(None)  # A waiting task makes an adaptive cluster start a worker.
        return 0 if self._has_failed else self._n_threads

    def submit(self, ticket: Any, function: Callable[..., Any], shared: Any, *arguments: Any) -> None:
        """Have a worker call `function(shared, *arguments)`, which must not return None.

        `shared` is sent once, for as long as it is the same object. `ticket` stays here.
        """
        packed = pickle.dumps((function, arguments))
        with self._guard():
            if not self._has_failed:
                self._check_client()
                if self._sent is None or shared is not self._shared:
                    self._share(shared)
                future = self._client.submit(_call, source_digest(), self._sent, packed, pure=False)
                future.add_done_callback(self._finished.put)
                self._flying[future] = ticket
                return
        self._lost.append(ticket)

    def next_answer(self) -> Answer | None:
        """The answer to some call, or None if there is none within a tenth of a second."""
        if self._lost:
            return Answer(self._lost.pop(), None)
        try:
            future = self._finished.get(timeout=0.1)
        except queue.Empty:
            if not self.count_threads():
                self._lost = self.recall()
            return None
        if future not in self._flying:
            return None
        value = None
        with self._guard():
            value = self._value_of(future)
        return Answer(self._flying.pop(future), value)

    def recall(self) -> list[Any]:
        """Cancel the calls that have no answer yet, and return their tickets."""
        futures, tickets = list(self._flying), [*self._flying.values(), *self._lost]
        self._flying, self._lost = {}, []
        with suppress(Exception):
            if futures and self._client.status == "running":
                self._client.cancel(futures)
        return tickets

    def close(self) -> None:
        self.recall()
        self._shared = self._sent = None

    def _share(self, shared: Any) -> None:
        self._shared, self._sent = shared, self._client.submit(_held, pickle.dumps(shared), pure=False)

    def _value_of(self, future: Any) -> Any:
        from distributed import KilledWorker

        if self._has_failed:
            return None
        self._check_client()
        try:
            value = future.result(timeout=self._patience())
        except (KilledWorker, CancelledError):
            self._n_losses, self._sent = self._n_losses + 1, None
            if self._n_losses > _MOST_LOSSES:
                raise RuntimeError("it keeps losing its work; see its workers' logs") from None
            return None
        self._n_losses = 0
        return value

    def _check_client(self) -> None:
        if self._client.status != "running":
            raise ConnectionError(f"its client is {self._client.status}")

    def _patience(self) -> float:
        return min(_ANSWER_SECONDS, max(self._run.remaining(), 1.0))

    @contextmanager
    def _guard(self) -> Iterator[None]:
        """Give the cluster up at any error. One that is the work's own fault will recur locally."""
        try:
            yield
        except Exception as error:
            self._has_failed = True
            if self._run.remaining() > 0:
                cause = "it does not answer" if isinstance(error, TimeoutError) else str(error) or repr(error)
                warn(f"The Dask cluster cannot be used ({cause}). The proof goes on in this process.")
