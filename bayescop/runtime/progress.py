"""Says how far a long job has come, and how long the rest may take."""

import contextlib
import contextvars
import time
from collections.abc import Iterable, Iterator
from typing import TypeVar

from bayescop.runtime.errors import announce

T = TypeVar("T")

#: A job says nothing if it is done within this many seconds. Later it speaks at least this far apart.
_PATIENCE = 8.0
_muted = contextvars.ContextVar("muted", default=False)


@contextlib.contextmanager
def muted() -> Iterator[None]:
    """For one of several tasks, whose caller counts them instead."""
    token = _muted.set(True)
    try:
        yield
    finally:
        _muted.reset(token)


def is_heard() -> bool:
    return not _muted.get()


def _in_words(seconds: float) -> str:
    if seconds < 90:
        return f"{max(round(seconds), 1)} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"


class Progress:
    """A job of `total` like steps. With `shown` false it only counts."""

    def __init__(self, what: str, total: int, shown: bool = True) -> None:
        self._what, self._total, self._shown = what, total, shown and is_heard()
        self._started = self._last_told = time.monotonic()
        self._done = 0

    def _time_left(self) -> str:
        if self._done >= self._total:
            return ""
        pace = (time.monotonic() - self._started) / self._done
        return f"; about {_in_words(pace * (self._total - self._done))} left"

    def advance(self, steps: int = 1) -> None:
        """Count steps, and say so now and then."""
        self._done += steps
        now = time.monotonic()
        due = now - self._last_told > max(_PATIENCE, (now - self._started) / 5)
        if self._shown and due and 0 < self._done < self._total:
            self._last_told = now
            announce(f"{self._what}: {self._done / self._total:.0%}{self._time_left()}")

    def finished(self, name: str) -> None:
        """Count a step that has a name, and say so at once."""
        self._done += 1
        if self._shown and self._total > 1:
            announce(f"{self._done} of {self._total} {self._what} done: {name}{self._time_left()}")

    def skip(self) -> None:
        """Leave out a step that needs no work."""
        self._total -= 1

    def over(self, steps: Iterable[T]) -> Iterator[T]:
        """The steps' results, each counted as it arrives."""
        for result in steps:
            self.advance()
            yield result
