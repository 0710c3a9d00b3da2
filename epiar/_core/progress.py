"""A progress bar that stays hidden unless a call turns out to be long.

All the work within one call shares one line, as a notebook cannot move its cursor to another. The
line counts the outermost loop whose length is known, and names the one inside it.
"""

from __future__ import annotations

import sys
import threading
from collections.abc import Callable, Collection, Iterable, Iterator, Sized
from functools import wraps
from time import time
from typing import Any, ParamSpec, TypeVar

P = ParamSpec("P")
T = TypeVar("T")
Found = TypeVar("Found")
_SECONDS_BEFORE_SHOWING, _SECONDS_BETWEEN_UPDATES = 3.0, 0.2
_COUNTED = "{desc}: {percentage:3.0f}%|{bar}| [{elapsed}<{remaining}{postfix}]"
_UNCOUNTED = "{desc}: [{elapsed}]"


class _Line(threading.local):
    """The work that is under way in one thread, from the outermost in."""

    def __init__(self) -> None:
        self.open: list[Progress] = []
        self.due = 0.0
        self.bar: Any = None

    def draw(self) -> None:
        if self.bar is None:
            from tqdm import tqdm

            # With a delay, tqdm draws nothing until it is told to.
            self.bar = tqdm(leave=False, delay=1e-9)
            self.bar.delay = 0
        shown, *inner = [each for each in self.open if each.total] or self.open[:1]
        bar, self.due = self.bar, time() + _SECONDS_BETWEEN_UPDATES
        bar.desc, bar.total, bar.n = shown.label, shown.total, min(shown.done, shown.total)
        bar.start_t, bar.bar_format = shown.start, _COUNTED if shown.total else _UNCOUNTED
        bar.last_print_t = time()
        bar.set_postfix_str("".join(f"{x.label.lower()} {x.done / x.total:.0%}" for x in inner[:1]))


_line = _Line()


def tick() -> None:
    """Let the bar appear, or its clock move on, in the middle of a long step."""
    if _line.open and time() >= _line.due and sys.stderr is not None:
        _line.draw()


class Progress:
    """For a ``with`` statement around some work, whose `total` is 0 if it is not known."""

    def __init__(self, label: str, total: float = 0):
        self.label, self.total, self.done = label, total, 0.0

    def __enter__(self) -> Progress:
        self.start, self._open = time(), _line.open
        if not self._open:
            _line.due = self.start + _SECONDS_BEFORE_SHOWING
        tick()
        self._open.append(self)
        return self

    def __exit__(self, *error: object) -> None:
        if self in self._open:  # with any loops inside it that an error left unfinished
            del self._open[self._open.index(self) :]
        if not _line.open:
            clear()

    def update(self, size: float = 1) -> None:
        self.done += size
        tick()


def clear() -> None:
    """Take the bar off its line, as before a warning. It comes back if the work goes on."""
    if _line.bar is not None:
        bar, _line.bar = _line.bar, None
        bar.close()


def watched(label: str) -> Callable[[Callable[P, T]], Callable[P, T]]:
    """For a public call, so that its stages are timed together."""

    def decorate(function: Callable[P, T]) -> Callable[P, T]:
        @wraps(function)
        def call(*args: P.args, **kwargs: P.kwargs) -> T:
            with Progress(label):
                return function(*args, **kwargs)

        return call

    return decorate


def progress(steps: Iterable[T], label: str, total: int = 0) -> Iterator[T]:
    """For a ``for`` statement. Held in a variable or a comprehension, it can outlive an error."""
    total = len(steps) if isinstance(steps, Sized) else total
    with Progress(label, total if total > 1 else 0) as bar:
        for step in steps:
            yield step
            bar.update()


def in_turn(work: Callable[[T], Found], steps: Collection[T], label: str) -> list[Found]:
    """What some work gives for each step."""
    found = []
    for step in progress(steps, label):
        found.append(work(step))
    return found
