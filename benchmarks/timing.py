"""What every benchmark shares."""

import timeit
from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class Row:
    work: str
    beside: str
    figure: float
    target: float
    at_least: bool = True
    detail: str = ""

    @property
    def met(self) -> bool:
        return self.figure >= self.target if self.at_least else self.figure <= self.target


def best_of(function: Callable[[], object], repeats: int = 3) -> float:
    """The shortest of several runs, in seconds: noise only ever adds time."""
    return min(timeit.repeat(function, number=1, repeat=repeats))
