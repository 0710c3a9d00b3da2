"""Which column holds what, and the keywords that cannot go together."""

from __future__ import annotations

import re
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from epiar._core.errors import InputError
from epiar._core.ranges import Range
from epiar._records.values.spelling import is_number, key

_IN_PER_CENT = re.compile(r"-?\d+(\.\d+)? ?%")


@dataclass(frozen=True)
class BurdenRequest:
    """The keywords of ``df.ar.burden`` that say how to read the frame."""

    cases: Any
    risk_ratio: Hashable
    risk_ratio_ci: Any
    exposure_prevalence: Hashable
    exposure_prevalence_ci: Any
    case_exposure: Hashable
    case_exposure_ci: Any
    n: Any
    strata: list[Hashable]
    by: list[Hashable]
    level: Hashable
    factor: Hashable
    outcome: Hashable
    target: Any
    exposure: Hashable
    increment: Any
    reference: Any
    ratio_id: Hashable
    prevalence_id: Hashable
    reduction: Any
    target_exposure: Any
    exposure_sd: Any
    distribution: Any
    exposure_range: Any
    curve: Any
    communality: Any

    def __post_init__(self) -> None:
        self._check_shares()
        self._check_dose()
        self._check_roles()

    @property
    def among_cases(self) -> bool:
        return self.case_exposure is not None

    @property
    def is_policy(self) -> bool:
        return any(x is not None for x in (self.target, self.reduction, self.target_exposure))

    @property
    def share_keyword(self) -> str:
        return "case_exposure" if self.among_cases else "exposure_prevalence"

    @property
    def share(self) -> Hashable:
        return self.case_exposure if self.among_cases else self.exposure_prevalence

    @property
    def share_limits(self) -> list[Hashable]:
        keyword = f"{self.share_keyword}_ci"
        return _pair(keyword, getattr(self, keyword))

    @property
    def ratio_limits(self) -> list[Hashable]:
        return _pair("risk_ratio_ci", self.risk_ratio_ci)

    @property
    def cell_columns(self) -> list[Hashable]:
        """Those that say whose cases a row holds."""
        return _given(*self.by, *self.strata, self.outcome)

    @property
    def label_columns(self) -> list[Hashable]:
        return _given(*self.cell_columns, self.factor, self.level)

    def columns(self, available: list[Hashable]) -> list[Hashable]:
        """All that are named. A keyword that may be a number is one unless a column has it."""
        either = [self.cases, self.n]
        either += [x for x in (self.target, self.increment) if not isinstance(x, Mapping)]
        for setting in (self.reduction, self.target_exposure, self.exposure_sd, self.communality):
            either += setting.values() if isinstance(setting, Mapping) else [setting]
        named = [
            x
            for x in either
            if not (is_constant(x, available) or callable(x) or isinstance(x, Range))
        ]
        figures = [self.risk_ratio, *self.ratio_limits, self.share, *self.share_limits]
        ids = [self.ratio_id, self.prevalence_id]
        return [
            x for x in (*self.label_columns, *figures, *named, self.exposure, *ids) if x is not None
        ]

    def for_keeping(self) -> BurdenRequest:
        """Without the frames and functions that have been read, which a result could not pickle."""
        return replace(
            self,
            curve=None if self.curve is None else True,
            target_exposure=None if self.target_exposure is None else True,
        )

    def _check_shares(self) -> None:
        if self.cases is None or (self.risk_ratio is None and self.curve is None):
            raise InputError("Name the columns of cases= and risk_ratio=, or give a curve=.")
        if self.risk_ratio is None and self.risk_ratio_ci is not None:
            raise InputError(
                "risk_ratio_ci= needs risk_ratio=. A curve's limits are its columns low and high."
            )
        if self.communality is not None and self.factor is None:
            raise InputError(
                "communality= is for the joint figure of several factors. Name them in factor=."
            )
        both = self.among_cases and self.exposure_prevalence is not None
        if both or (self.share is None and self.exposure is None):
            raise InputError(
                "Give either exposure_prevalence= (Levin's formula) or case_exposure= "
                "(Miettinen's, which also holds for an adjusted ratio)."
            )
        if (self.exposure_prevalence_ci if self.among_cases else self.case_exposure_ci) is not None:
            raise InputError(
                f"Limits were given for the other kind of share. Use {self.share_keyword}_ci=."
            )
        if self.n is not None and self.share_limits:
            raise InputError(
                f"Give n= or {self.share_keyword}_ci=, not both: each sets the shares' uncertainty."
            )
        if self.target is not None and self.among_cases:
            raise InputError(
                "target= cannot be used with case_exposure=: a target is a share of the "
                "population, which the shares of cases do not give. Use exposure_prevalence=, or "
                "state the policy as a reduction=."
            )
        if self.exposure_sd is not None and self.among_cases:
            raise InputError(
                "exposure_sd= is the spread of doses in the population, so it cannot be used with "
                "case_exposure=. Use exposure_prevalence=, or give the cases' doses in bands."
            )

    def _check_dose(self) -> None:
        for name in ("distribution", "exposure_range"):
            if getattr(self, name) is not None and self.exposure_sd is None:
                raise InputError(
                    f"{name}= is for a dose with a spread. Name its standard deviation in "
                    "exposure_sd=."
                )
        if self.exposure is None:
            for name in ("increment", "exposure_sd", "curve", "target_exposure"):
                if getattr(self, name) is not None:
                    raise InputError(f"{name}= is for a dose. Name its column in exposure=.")
            if self.reference is not None and self.level is None:
                raise InputError(
                    "reference= is a level of level=, or a dose of exposure=. Name that column too."
                )
            return
        if self.curve is None and (self.increment is None or self.reference is None):
            raise InputError(
                "exposure= is a dose, so it needs increment= (the ratio is per so much) and "
                "reference= (such as epiar.at_most(5)). For categories, use level= instead."
            )
        if self.share is None:
            for name in ("target", "level", "n", "exposure_prevalence_ci", "prevalence_id"):
                if getattr(self, name) is not None:
                    policy = " For a lower dose, use target_exposure=."
                    raise InputError(
                        f"{name}= needs exposure_prevalence=, the share of people at each dose."
                        + (policy if name == "target" else "")
                    )

    def _check_roles(self) -> None:
        labels = (*self.by, *self.strata, self.outcome, self.factor, self.level)
        if not all(isinstance(name, Hashable) for name in labels):
            raise InputError("Name each column by its label, as in strata=['age', 'sex'].")
        for role, method in (("level", "levels()"), ("factor", "by_exposure()")):
            if (name := getattr(self, role)) is not None and name in self.by:
                raise InputError(
                    f"by= splits the cases, but every {role} in {name!r} shares the same cases. "
                    f"Leave it out of by=, and call {method} on the result."
                )
        named = [x for x in (*self.strata, self.outcome, self.factor, self.level) if x is not None]
        for name in named:
            if named.count(name) > 1:
                raise InputError(
                    f"{name!r} is named twice among strata=, outcome=, factor= and level=. Strata "
                    "and outcomes have cases of their own; factors and levels share theirs."
                )


def is_constant(value: Any, columns: list[Hashable]) -> bool:
    """Whether a keyword holds one number for all rows, rather than a column's name."""
    if isinstance(value, str):
        return bool(_IN_PER_CENT.fullmatch(value)) and value not in columns
    return is_number(value) and (isinstance(value, float) or value not in columns)


def of_factor(setting: Any, factor: Hashable, column: Hashable) -> Any:
    """A keyword's value for one factor. A dict is by factor, or has the `column` as its key."""
    if not isinstance(setting, Mapping):
        return setting
    return {key(name): x for name, x in setting.items()}.get(key(factor), setting.get(column))


def _given(*names: Hashable) -> list[Hashable]:
    return [name for i, name in enumerate(names) if name is not None and name not in names[:i]]


def _pair(keyword: str, names: Any) -> list[Hashable]:
    if names is None:
        return []
    if not isinstance(names, list | tuple) or len(names) != 2 or None in names:
        raise InputError(
            f"{keyword} must name two columns, as in {keyword}=('low', 'high'); got {names!r}."
        )
    return list(names)
