"""Seeds, and the resamples that may be kept for them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from epiar._core.checks import Array, check_whole


@dataclass(frozen=True, eq=False)
class FreshSeed:
    """``seed=None`` or a Generator, for one call: its measures share resamples, no other does."""

    source: np.random.Generator | None

    def __str__(self) -> str:
        return "None" if self.source is None else "a Generator"


Seed = int | FreshSeed


def for_one_call(seed: Any) -> Any:
    """Marks a fresh seed. Any other is left for the method to judge, as a user's may take more."""
    return FreshSeed(seed) if seed is None or isinstance(seed, np.random.Generator) else seed


def as_given(seed: Any) -> Any:
    return seed.source if isinstance(seed, FreshSeed) else seed


def read_seed(seed: Any) -> Seed:
    seed = for_one_call(seed)
    return seed if isinstance(seed, FreshSeed) else check_whole("seed", seed, least=0)


def generator(seed: Seed) -> np.random.Generator:
    return np.random.default_rng(as_given(seed))


class LastResamples:
    """Keeps the latest resamples, since every measure of a call reads the same ones."""

    def __init__(self) -> None:
        self._key: tuple[int, Seed] | None = None
        self._draws: dict[str, Array] = {}

    def get(
        self, count: int, seed: Seed, draw: Callable[[int, np.random.Generator], dict[str, Array]]
    ) -> dict[str, Array]:
        if self._key != (count, seed):
            self._draws, self._key = draw(count, generator(seed)), (count, seed)
        return self._draws
