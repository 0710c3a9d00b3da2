"""Every measure: its name in words, its range, and the measure that it derives from."""

from collections.abc import Callable
from dataclasses import dataclass
from math import inf, nan
from typing import Any, Literal

Kind = Literal["fraction", "ratio", "difference", "impact_number", "share"]

#: Stands for whichever of the odds, risk and rate ratio a study's fractions rest on.
RATIO = "ratio"
PREVENTED = ("pfp", "pfe")
#: A cohort gives this only when it is named.
CASES = "attributable_cases"


@dataclass(frozen=True)
class Measure:
    title: str
    kind: Kind
    low: float = -inf
    high: float = inf
    #: The value that means no effect.
    null: float = 0.0
    #: A derived measure is `derive(base)`, and inherits the intervals of `base`.
    base: str | None = None
    derive: Callable[[Any], Any] = lambda base: base


def _fraction(title: str, **derivation: Any) -> Measure:
    return Measure(title, "fraction", high=1.0, **derivation)


def _ratio(title: str) -> Measure:
    return Measure(title, "ratio", low=0.0, null=1.0)


def _impact_number(title: str, base: str) -> Measure:
    # Adding 0.0 turns -0.0 into 0.0, so that no effect is always +inf.
    return Measure(title, "impact_number", null=inf, base=base, derive=lambda x: 1 / (x + 0.0))


#: In the order that results list them; a base comes before what derives from it, or is a ratio.
MEASURES: dict[str, Measure] = {
    "paf": _fraction("Population attributable fraction"),
    "afe": _fraction("Attributable fraction, exposed", base=RATIO, derive=lambda r: 1 - 1 / r),
    "par": Measure("Population attributable risk", "difference", -1.0, 1.0),
    "attributable_cases": Measure("Attributable cases", "difference"),
    "risk": Measure("Risk as observed", "share", 0.0, 1.0, null=nan),
    "risk_at_reference": Measure("Risk at the reference", "share", 0.0, 1.0, null=nan),
    "risk_ratio": _ratio("Risk ratio"),
    "rate_ratio": _ratio("Rate ratio"),
    "odds_ratio": _ratio("Odds ratio"),
    "hazard_ratio": _ratio("Hazard ratio"),
    "ratio_in_exposed": _ratio("Ratio among the exposed"),
    "hazard_paf": _fraction("Hazard-based attributable fraction"),
    "risk_difference": Measure("Risk difference", "difference", -1.0, 1.0),
    "rate_difference": Measure("Rate difference", "difference"),
    "relative_difference": _fraction("Relative difference (Sheps)"),
    "case_exposure": Measure("Share of cases exposed", "share", 0.0, 1.0, null=nan),
    "pfp": _fraction(
        "Prevented fraction, population", base="paf", derive=lambda paf: 1 - 1 / (1 - paf)
    ),
    "pfe": _fraction("Prevented fraction, exposed", base=RATIO, derive=lambda r: 1 - r),
    "pin": _impact_number("Population impact number", "par"),
    "ein": _impact_number("Exposure impact number", "risk_difference"),
    "cin": _impact_number("Case impact number", "paf"),
    "ecin": _impact_number("Exposed cases impact number", "afe"),
    "impact_fraction": _fraction("Fraction of cases avoided"),
    "remaining_paf": _fraction("Attributable fraction remaining"),
    "ratio_first": _ratio("Ratio, first factor alone"),
    "ratio_second": _ratio("Ratio, second factor alone"),
    "ratio_both": _ratio("Ratio, both factors"),
    "tau": Measure("Log interaction ratio", "difference"),
    "interaction_ratio": _ratio("Multiplicative interaction ratio"),
    "reri": Measure("Excess risk from interaction", "difference"),
    "attributable_proportion": Measure("Proportion due to interaction", "difference"),
    "synergy_index": Measure("Synergy index", "ratio", null=1.0),
    "paf_if_independent": _fraction("Joint fraction if independent"),
    "miettinen_ratio": _ratio("1 - paf over its product"),
}


def base_of(measure: str, ratio: str | None) -> str | None:
    base = MEASURES[measure].base
    return ratio if base == RATIO else base


def bases_of(measure: str, ratio: str | None) -> list[str]:
    """All that a measure derives from, directly or not."""
    base = base_of(measure, ratio)
    return [] if base is None else [base, *bases_of(base, ratio)]


def with_derived(measures: dict[str, Any], ratio: str | None) -> dict[str, Any]:
    """The given values and all that derive from them, in the standard order."""
    found = dict(measures)
    for name, measure in MEASURES.items():
        base = base_of(name, ratio)
        if name not in found and base is not None and base in found:
            found[name] = measure.derive(found[base])
    return {name: found[name] for name in MEASURES if name in found}
