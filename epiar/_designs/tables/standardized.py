"""Strata pooled by standardising (Walter 1976, section 5)."""

from epiar._core.checks import Array
from epiar._designs.sample import Augmented
from epiar._designs.tables.sampling import Sampling
from epiar._variance.delta import Estimate, add_up


class Standardized:
    """Compares each stratum's cases with those expected at its own unexposed risk.

    A standard rescales whole strata until each has its share of the cases. Every measure then
    describes one population, and the paf is the weighted mean of the strata's own.
    """

    def __init__(self, cells: Array, sampling: Sampling, standard: Array | None, track: bool):
        self.sampling, self.standard = sampling, standard
        self.cases, others = sampling.population(cells, track)
        self.sizes = sampling.denominators(self.cases, others)
        self.all_cases = add_up(self.cases)
        self.baseline = (self.cases[0] / self.sizes[0]).where(self.all_cases.value > 0)

    def total(self, part: Estimate) -> Estimate:
        if self.standard is None:
            return part.total()
        return (part / self.all_cases * self.standard).where(self.standard > 0).total()

    def risks(self, level: int) -> tuple[Estimate, Estimate]:
        """The level's risk, and what it would be without exposure."""
        size = self.total(self.sizes[level])
        return self.total(self.cases[level]) / size, self.total(self.expected(level)) / size

    def expected(self, level: int) -> Estimate:
        return self.sizes[level] * self.baseline

    def ratio(self, level: int) -> Estimate:
        return self.total(self.cases[level]) / self.total(self.expected(level))

    def excess(self, level: int) -> Estimate:
        return self.cases[level] - self.expected(level)

    def share(self, level: int) -> Estimate:
        return self.total(self.excess(level)) / self.total(self.all_cases)

    def augmented(self) -> Augmented:
        found, risk = self.measures(), self.total(self.all_cases) / self.total(add_up(self.sizes))
        compared = None if self.sampling.ratio == "odds_ratio" else self.risks(1)
        return Augmented(found, 1 - found["case_exposure"], risk, compared)

    def measures(self) -> dict[str, Estimate]:
        found = {
            "paf": self.share(1),
            self.sampling.ratio: self.ratio(1),
            "case_exposure": self.total(self.cases[1]) / self.total(self.all_cases),
        }
        risk1, risk0 = self.risks(1)
        if self.sampling.person_time:
            found["rate_difference"] = risk1 - risk0
        elif self.sampling.has_risks:
            found["risk_difference"] = risk1 - risk0
            found["odds_ratio"] = risk1 * (1 - risk0) / (risk0 * (1 - risk1))
            found["par"] = self.total(self.excess(1)) / self.total(add_up(self.sizes))
        return found
