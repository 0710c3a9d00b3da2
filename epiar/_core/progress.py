"""A progress bar that stays hidden unless the work turns out to be long.

Loops within loops share one bar, which counts the outermost and names the one inside it. So a long
first step is not silent, and no cursor is moved between lines, which a notebook cannot do.
"""

from __future__ import annotations

import threading
from collections.abc import Callable, Collection, Iterable, Iterator, Sized
from time import monotonic
from typing import Any, TypeVar

T = TypeVar("T")
Found = TypeVar("Found")
_SECONDS_BEFORE_SHOWING, _SECONDS_BETWEEN_UPDATES = 3.0, 0.2
_COUNTED = "{desc}: {percentage:3.0f}%|{bar}| [{elapsed}<{remaining}{postfix}]"
_UNCOUNTED = "{desc}: [{elapsed}{postfix}]"


class _Open(threading.local):
    def __init__(self) -> None:
        self.loops: list[Progress] = []


_open = _Open()


class Progress:
    """For a ``with`` statement around work that reports its steps with `update`."""

    def __init__(self, label: str, total: float | None = None):
        self._label, self._total, self._done = label, total, 0.0
        self._bar: Any = None

    def __enter__(self) -> Progress:
        self._start, self._loops = monotonic(), _open.loops
        self._due = self._start + _SECONDS_BEFORE_SHOWING
        self._loops.append(self)
        return self

    def __exit__(self, *error: object) -> None:
        self._loops.remove(self)
        if self._bar is not None:
            self._bar.close()

    def update(self, size: float = 1) -> None:
        self._done += size
        if (now := monotonic()) >= (outermost := self._loops[0])._due:
            outermost._show(now)

    def _show(self, now: float) -> None:
        from tqdm import tqdm

        self._due = now + _SECONDS_BETWEEN_UPDATES
        if self._bar is None:
            layout = _COUNTED if self._total else _UNCOUNTED
            # With a delay, tqdm draws nothing until it is told to.
            self._bar = tqdm(
                desc=self._label, total=self._total, leave=False, bar_format=layout, delay=1e-9
            )
            self._bar.start_t -= now - self._start
        self._bar.n = min(self._done, self._total or 0)
        self._bar.set_postfix_str("".join(map(str, self._loops[1:2])))

    def __str__(self) -> str:
        share = f" {self._done / self._total:.0%}" if self._total else ""
        return self._label.lower() + share


def progress(steps: Iterable[T], label: str, total: int | None = None) -> Iterator[T]:
    """For a ``for`` statement. In a comprehension or a variable it would outlive an interrupt."""
    total = len(steps) if isinstance(steps, Sized) else total
    if total == 1:  # any loop inside says more
        yield from steps
        return
    with Progress(label, total) as bar:
        for step in steps:
            yield step
            bar.update()


def in_turn(work: Callable[[T], Found], steps: Collection[T], label: str) -> list[Found]:
    """What some work gives for each step."""
    found = []
    for step in progress(steps, label):
        found.append(work(step))
    return found
