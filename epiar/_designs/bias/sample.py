"""A bias analysis by simulation (Fox, MacLehose and Lash 2021), as the interval methods see it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from epiar._core.arrays import blocks, quietly
from epiar._core.checks import Array
from epiar._core.errors import NotEstimableError
from epiar._core.progress import progress
from epiar._core.words import listing
from epiar._designs.bias.biases import Biases, CaseShares, Correctable
from epiar._designs.bias.parameters import Drawn
from epiar._designs.sample import Sample
from epiar._variance.delta import Estimate, correlated

#: Past these shares of impossible draws, there is a warning and then no result.
MANY_IMPOSSIBLE, _MOST_IMPOSSIBLE = 0.1, 0.95
# So many numbers at a time stay in the cache.
_CELLS = 1 << 17


@dataclass(frozen=True, eq=False)
class Corrected(Sample):
    """Each dict holds the measures in the draws that were possible."""

    design: str
    biases: Biases
    #: With the data as observed. If no parameter is uncertain, there is one draw.
    systematic: dict[str, Array]
    #: With random error too, and the values that the uncertain parameters had.
    total: dict[str, Array]
    parameters: dict[str, Array]
    n_draws: int
    #: The medians of `CaseShares` with every correction but that for confounding.
    before_confounding: tuple[float, float]
    #: False for published figures without limits.
    has_random_error: bool

    analysis = "bias"

    def withholds(self, method: str, measure: str) -> bool:
        return method == "total_error" and not self.has_random_error

    @property
    def ratio(self) -> None:
        return None

    @property
    def impossible(self) -> float:
        return 1 - len(self.total["paf"]) / self.n_draws

    @cached_property
    @quietly
    def estimates(self) -> dict[str, Estimate]:
        return self.base_estimates()

    @cached_property
    def values(self) -> dict[str, Array]:
        return {name: each.value for name, each in self.estimates.items()}

    def base_estimates(self, track: bool = True) -> dict[str, Estimate]:
        medians = [np.median(each) for each in self.systematic.values()]
        draws = np.array(list(self.total.values()))
        # Less the first draw, so that a measure that never varies has no variance at all.
        return dict(zip(self.total, correlated(medians, np.cov(draws - draws[:, :1])), strict=True))

    def why_not(self, measure: str) -> str:
        return "a bias analysis corrects only the fractions; its ratio is 1 / (1 - afe)"


@quietly
def simulate(
    study: Correctable, design: str, biases: Biases, n_draws: int, rng: np.random.Generator
) -> Corrected:
    study.check(biases)
    drawn, in_range = biases.draw(rng, n_draws)
    systematic = _in_blocks(study, biases, drawn, n_draws if biases.uncertain else 1, None)
    total = _in_blocks(study, biases, drawn, n_draws, rng)
    kept = []
    for shares in (systematic, total):
        sound = in_range[: len(shares.possible)] & shares.possible
        kept.append(sound & ~np.isnan(shares.exposed - shares.expected))
        if 1 - kept[-1].mean() > _MOST_IMPOSSIBLE:
            raise _impossible(biases, kept[-1], in_range)
    exposed, expected = (float(np.median(each[kept[0]])) for each in systematic[:2])
    factor = biases.confounder.factor(drawn, protective=expected > exposed)

    def confounded(shares: CaseShares, rows: Array) -> dict[str, Array]:
        found = shares._replace(expected=shares.expected * factor[: len(rows)])
        return {name: values[rows] for name, values in found.measures().items()}

    return Corrected(
        design,
        biases,
        confounded(systematic, kept[0]),
        confounded(total, kept[1]),
        {each.name: drawn[each][kept[1]] for each in biases.uncertain},
        n_draws,
        (exposed, expected),
        study.has_random_error,
    )


def _in_blocks(
    study: Correctable, biases: Biases, drawn: Drawn, count: int, rng: np.random.Generator | None
) -> CaseShares:
    parts = [
        study.corrected(biases, {each: x[:count][some] for each, x in drawn.items()}, rng)
        for some in progress(list(blocks(count, max(1, _CELLS // study.size))), "Drawing")
    ]
    return CaseShares(*map(np.concatenate, zip(*parts, strict=True)))


def _impossible(biases: Biases, kept: Array, in_range: Array) -> NotEstimableError:
    how_many = "These values give" if len(kept) == 1 else f"{1 - kept.mean():.1%} of the draws give"
    if in_range.mean() < 0.5:
        return NotEstimableError(
            f"{how_many} a parameter that is out of its range. Use distributions that stay within "
            "it, such as scipy.stats.beta for a share."
        )
    return NotEstimableError(
        f"{how_many} a corrected count below 0, so the data rule out such values of "
        f"{listing(biases.in_the_data)}. The false positives (1 - specificity) cannot exceed the "
        "share recorded as positive in any group, nor can that share exceed the sensitivity. "
        "Choose values nearer to 1."
    )
