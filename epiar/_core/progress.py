"""A progress bar that stays hidden unless the work turns out to be long."""

from collections.abc import Iterable
from typing import TypeVar

from tqdm import tqdm

T = TypeVar("T")
_SECONDS_BEFORE_SHOWING = 3.0


def progress(steps: Iterable[T], label: str, total: int | None = None) -> Iterable[T]:
    return tqdm(steps, desc=label, total=total, delay=_SECONDS_BEFORE_SHOWING, leave=False)


def progress_bar(label: str, total: int) -> tqdm:
    """For steps of unequal size, which are reported with ``update``."""
    return tqdm(desc=label, total=total, delay=_SECONDS_BEFORE_SHOWING, leave=False)
