"""Two factors together (Walter 1976, section 5.3)."""

from dataclasses import dataclass

import numpy as np

from epiar._core.checks import Array
from epiar._designs.sample import Sample
from epiar._designs.tables.table import UnmatchedSample
from epiar._variance.delta import Estimate, add_up


@dataclass(frozen=True, eq=False)
class Interaction(UnmatchedSample):
    """`counts` is (..., 4, 2): neither factor, the first alone, the second alone, both."""

    analysis = "interaction"

    @property
    def ratio(self) -> None:
        return None

    @property
    def defined(self) -> Array:
        return (self.counts.sum(axis=-1) > 0).all(axis=-1)

    def base_estimates(self, track: bool = True) -> dict[str, Estimate]:
        cases, others = self.sampling.population(self.counts, track)
        sizes = self.sampling.denominators(cases, others)

        def risk(*levels: int) -> Estimate:
            return add_up([cases[i] for i in levels]) / add_up([sizes[i] for i in levels])

        overall = risk(0, 1, 2, 3)
        ratios = [risk(level) / risk(0) for level in (1, 2, 3)]
        # One minus each factor's own paf, with the other factor ignored.
        product = risk(0, 2) / overall * (risk(0, 1) / overall)
        return self.blank_undefined(interaction_measures(ratios, risk(0) / overall, product))

    def counting_cases(self) -> Sample | None:
        return self.crude.counting_cases()

    def draw(self, rng: np.random.Generator, size: int) -> Array:
        return self.sampling.draw(self.counts, rng, size)

    def why_not(self, measure: str) -> str:
        if measure == "attributable_cases":
            return super().why_not(measure)
        return "an interaction analysis does not estimate it"


def interaction_measures(
    ratios: list[Estimate], left: Estimate, product: Estimate | None
) -> dict[str, Estimate]:
    """`left` is 1 - paf for both factors, and `product` that of the same for each alone."""
    first, second, both = ratios
    reri = both - first - second + 1
    found = {
        "paf": 1 - left,
        "ratio_first": first,
        "ratio_second": second,
        "ratio_both": both,
        "tau": (both / (first * second)).log(),
        "interaction_ratio": both / (first * second),
        "reri": reri,
        "attributable_proportion": reri / both,
        "synergy_index": (both - 1) / (first + second - 2),
    }
    if product is not None:
        found |= {"paf_if_independent": 1 - product, "miettinen_ratio": left / product}
    return found
