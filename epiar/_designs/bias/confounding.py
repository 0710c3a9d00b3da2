"""Unmeasured confounding, as the bias factor B by which it multiplies the exposed cases' ratio.

With V the share of cases exposed and R their ratio, the corrected fraction is V (1 - B / R).
Confounding changes only the risk that the exposed would have had, so V stays as it is.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from epiar._core.checks import Array
from epiar._core.errors import InputError
from epiar._designs.bias.parameters import RATIO, SHARE, STRENGTH, Drawn, Pair, Parameter

BY_EXPOSURE = ("exposed", "unexposed")


def of_yes_or_no(risk_ratio: Any, in_exposed: Any, in_unexposed: Any) -> Array:
    """The bias factor of a confounder with these prevalences (Schlesselman 1978)."""
    return (1 + in_exposed * (risk_ratio - 1)) / (1 + in_unexposed * (risk_ratio - 1))


def worst_case(risk_ratio: Any, imbalance: Any) -> Array:
    """The bounding factor of Ding and VanderWeele (2016)."""
    return risk_ratio * imbalance / (risk_ratio + imbalance - 1)


def factor_to_reach(target: float, paf: float, ratio: float) -> float:
    """The bias factor that moves a fraction to `target`; 1 if it is already there or beyond."""
    if np.isnan(paf) or np.isnan(ratio):
        return np.nan
    if paf == 0 or np.sign(paf) != np.sign(ratio - 1) or not 0 <= target / paf < 1:
        return 1.0
    return 1 + (ratio - 1) * (1 - target / paf)


def e_value(factor: float) -> float:
    """The two equal strengths whose worst case is this factor (VanderWeele and Ding 2017)."""
    size = np.inf if factor == 0 else np.maximum(factor, 1 / factor)
    return float(size + np.sqrt(size * (size - 1)))


@dataclass(frozen=True, eq=False, repr=False)
class Confounder:
    """It comes from `epiar.confounder`. With only `ratio`, that is the bias factor itself."""

    ratio: Parameter
    prevalence: Pair | None = None
    imbalance: Parameter | None = None

    @classmethod
    def read(cls, given: Any) -> Confounder:
        if isinstance(given, Confounder):
            return given
        return cls(Parameter.read("confounding", given, RATIO))

    @property
    def parameters(self) -> list[Parameter]:
        return [self.ratio, *(self.prevalence or ()), *filter(None, [self.imbalance])]

    @property
    def is_bare(self) -> bool:
        return self.prevalence is None and self.imbalance is None

    def factor(self, drawn: Drawn, protective: bool) -> Array:
        """The worst case is the one that works against the effect that was found."""
        ratio = drawn[self.ratio]
        if self.prevalence is not None:
            return of_yes_or_no(ratio, *(drawn[each] for each in self.prevalence))
        if self.imbalance is None:
            return ratio
        return worst_case(ratio, drawn[self.imbalance]) ** (-1 if protective else 1)

    def __repr__(self) -> str:
        return f"<confounder: {'; '.join(f'{x.name} {x}' for x in dict.fromkeys(self.parameters))}>"


def confounder(risk_ratio: Any, *, prevalence: Any = None, imbalance: Any = None) -> Any:
    """Describe an unmeasured confounder, for ``confounding=`` in `Result.bias`.

    Give `prevalence` for a yes-or-no confounder that you can describe, or `imbalance` for the worst
    that any confounder of a given strength could do. Any number may be a SciPy distribution.

    Parameters
    ----------
    risk_ratio : float or distribution
        The confounder's risk ratio for the outcome among the unexposed, given what was adjusted
        for. With `imbalance`, it is the largest ratio between any two of its levels.
    prevalence : pair, optional
        The share of the exposed who have the confounder, and that of the unexposed. They are taken
        to be the same in every stratum.
    imbalance : float or distribution, optional
        How many times as common any one level of the confounder can be in the exposed as in the
        unexposed. For a protective exposure, swap the two groups. The fraction is then moved
        towards no effect, and perhaps past it, as far as such a confounder could move it (Ding and
        VanderWeele 2016).

    Returns
    -------
    object
        A description to pass to `Result.bias`.

    Raises
    ------
    InputError
        Unless exactly one of `prevalence` and `imbalance` is given, or if a value is out of range.

    Examples
    --------
    >>> import epiar
    >>> res = epiar.case_control([[96, 136], [50, 147]])
    >>> drinking = epiar.confounder(2.5, prevalence=(0.6, 0.3))
    >>> print(f"{res.params['paf']:.3f} {res.bias(confounding=drinking).params['paf']:.3f}")
    0.341 0.242
    """
    if (prevalence is None) == (imbalance is None):
        raise InputError(
            "Give the confounder either prevalence=(in the exposed, in the unexposed), or "
            "imbalance= for the worst case. For a bias factor that you already have, pass the "
            "number itself as confounding=."
        )
    if imbalance is not None:
        ratio = Parameter.read("the confounder's largest risk_ratio", risk_ratio, STRENGTH)
        return Confounder(ratio, None, Parameter.read("imbalance", imbalance, STRENGTH))
    if np.ndim(np.asarray(prevalence, dtype=object)) == 0:
        raise InputError(
            "prevalence takes a pair: the share of the exposed who have the confounder, and that "
            "of the unexposed. With one share for both there would be no confounding."
        )
    ratio = Parameter.read("the confounder's risk_ratio", risk_ratio, RATIO)
    return Confounder(ratio, Pair.read("prevalence", prevalence, BY_EXPOSURE, SHARE))
