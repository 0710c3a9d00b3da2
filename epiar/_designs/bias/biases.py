"""All that a user supposes of a study's biases, and the two shares that they act on."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from epiar._core.checks import Array
from epiar._core.errors import InputError
from epiar._designs.bias.confounding import BY_EXPOSURE, Confounder
from epiar._designs.bias.parameters import CHANCE, Accuracy, Drawn, Parameter

BY_OUTCOME = ("cases", "non-cases")
CELLS = ("exposed cases", "exposed non-cases", "unexposed cases", "unexposed non-cases")


@dataclass(frozen=True, eq=False)
class Biases:
    confounder: Confounder
    exposure: Accuracy
    outcome: Accuracy
    case_ppv: Parameter
    #: The chance of being selected, for each of `CELLS`; empty if all are alike.
    selection: tuple[Parameter, ...]

    @classmethod
    def read(
        cls, confounding: Any, exposure: Any, outcome: Any, case_ppv: Any, selection: Any
    ) -> Biases:
        """`exposure` and `outcome` are each a sensitivity and a specificity."""
        found = cls(
            Confounder.read(confounding),
            Accuracy.read("", exposure[0], exposure[1], BY_OUTCOME),
            Accuracy.read("outcome_", outcome[0], outcome[1], BY_EXPOSURE),
            Parameter.read("case_ppv", case_ppv, CHANCE),
            () if selection is None else _read_selection(selection),
        )
        both = found.exposure.errs and (found.outcome.errs or found.has_false_cases)
        if both and (found.exposure.is_differential or found.outcome.is_differential):
            raise InputError(
                "Errors in exposure and in outcome can be corrected together only if neither "
                "differs between groups, since each blurs the groups by which the other would "
                "differ. Give one value for each parameter, or study the two errors apart."
            )
        return found

    @cached_property
    def parameters(self) -> list[Parameter]:
        of_errors = [*self.exposure.parameters, *self.outcome.parameters, self.case_ppv]
        return list(dict.fromkeys([*of_errors, *self.selection, *self.confounder.parameters]))

    @property
    def uncertain(self) -> list[Parameter]:
        return [each for each in self.parameters if each.distribution is not None]

    @property
    def confounded(self) -> bool:
        return not (self.confounder.is_bare and self.confounder.ratio.is_one)

    @property
    def has_false_cases(self) -> bool:
        return not self.case_ppv.is_one

    @property
    def in_the_data(self) -> list[str]:
        """The keywords, other than for confounding, that were given."""
        given = {
            "sensitivity= or specificity=": self.exposure.errs,
            "outcome_sensitivity= or outcome_specificity=": self.outcome.errs,
            "case_ppv=": self.has_false_cases,
            "selection=": bool(self.selection),
        }
        return [keyword for keyword, is_given in given.items() if is_given]

    def draw(self, rng: np.random.Generator, size: int) -> tuple[Drawn, Array]:
        """The parameters' values, and which draws have them all in range."""
        drawn = {each: each.draw(rng, size) for each in self.parameters}
        sound = [each.allowed.holds(values) for each, values in drawn.items()]
        for accuracy in (self.exposure, self.outcome):
            sound += [np.add(*accuracy.in_group(group, drawn)) > 1 for group in (0, 1)]
        return drawn, np.all(sound, axis=0)


def _read_selection(given: Any) -> tuple[Parameter, ...]:
    cells = np.asarray(given, dtype=object)
    # A crosstab has its rows and columns the other way round.
    if cells.shape != (2, 2) or isinstance(given, pd.DataFrame):
        raise InputError(
            "selection takes each cell's chance of being in the study, as plain lists in this "
            "order: [[exposed cases, exposed non-cases], [unexposed cases, unexposed non-cases]]. "
            "A selection odds ratio is not enough, as the share of cases exposed changes too."
        )
    return tuple(
        Parameter.read(f"selection of the {name}", each, CHANCE)
        for name, each in zip(CELLS, cells.ravel(), strict=True)
    )


class CaseShares(NamedTuple):
    """Of all the cases, in each of some draws. The paf is the first less the second."""

    #: V, the share who are exposed.
    exposed: Array
    #: V / R, the share that the exposed would have had without the exposure.
    expected: Array
    possible: Array

    def selected(self, of_cases: Array, of_controls: Array) -> CaseShares:
        """For cases and controls. Each ratio is of the exposed's chance over the unexposed's."""
        everybody = self.exposed + of_cases * (1 - self.exposed)
        expected = self.expected * of_cases / of_controls
        return CaseShares(self.exposed / everybody, expected / everybody, self.possible)

    def measures(self) -> dict[str, Array]:
        exposed, expected, _ = self
        return {"paf": exposed - expected, "afe": 1 - expected / exposed, "case_exposure": exposed}


class Correctable(ABC):
    """A result's data, as a bias analysis can correct them and draw them again."""

    #: The numbers that one draw takes.
    size = 1

    @property
    def has_random_error(self) -> bool:
        return True

    @abstractmethod
    def check(self, biases: Biases) -> None:
        """Refuse a correction that does not hold."""

    @abstractmethod
    def corrected(
        self, biases: Biases, drawn: Drawn, rng: np.random.Generator | None
    ) -> CaseShares:
        """For all but confounding. With `rng`, each draw has random error too."""
