"""A result in plain sentences."""

import html
import math
from collections.abc import Mapping
from typing import NamedTuple

from epiar._core.words import confidence
from epiar._designs.measures import MEASURES
from epiar._report.labels import Sides
from epiar._report.style import Style


class Prose(str):
    """Text that a notebook shows as paragraphs."""

    def _repr_html_(self) -> str:
        paragraphs = "".join(f"<p>{html.escape(part)}</p>" for part in self.split("\n\n"))
        return f'<div class="tex2jax_ignore mathjax_ignore">{paragraphs}</div>'


class Finding(NamedTuple):
    value: float
    low: float
    high: float

    def excludes(self, null: float) -> bool:
        return self.low > null or self.high < null

    def negated(self) -> "Finding":
        return Finding(-self.value, -self.high, -self.low)


_RATIOS = {
    "odds_ratio": "The odds of the outcome were",
    "risk_ratio": "The risk of the outcome was",
    "rate_ratio": "The rate of the outcome was",
    "hazard_ratio": "The hazard of the outcome was",
}
_IMPACT_NUMBERS = {"ein": "exposed people", "pin": "people in the population"}


def _shown(measure: str, *values: float) -> list[str]:
    return Style(percent=MEASURES[measure].kind == "fraction").row(measure, *values)


def alone(found: Finding, measure: str) -> str:
    return _shown(measure, found.value)[0]


def _in_brackets(found: Finding, measure: str, alpha: float) -> str:
    if math.isnan(found.low):
        return "(no usable interval)"
    _, low, high = _shown(measure, *found)
    if found.low == -math.inf:
        limits = f"no lower limit, up to {high}" if found.high < math.inf else "without limits"
    else:
        limits = f"{low} to {high}" if found.high < math.inf else f"{low} or more"
    return f"({confidence(alpha)} CI {limits})"


def stated(found: Finding, measure: str, alpha: float, after: str = "") -> str:
    """The estimate, any words that follow it, and the interval in brackets."""
    value = alone(found, measure) if math.isnan(found.low) else _shown(measure, *found)[0]
    return f"{value}{after} {_in_brackets(found, measure, alpha)}"


def of_ratio(found: Finding, ratio: str, sides: Sides, cases: str, alpha: float) -> list[str]:
    """`cases` is "cases", or "events" if a person can have several."""
    if not 0 < found.value < math.inf:
        side = "infinite" if found.value > 0 else "0"
        interval = _in_brackets(found, ratio, alpha)
        said = f"A cell is empty, so the {MEASURES[ratio].title.lower()} is {side} {interval}."
        return [said] if not math.isnan(found.value) else []
    if ratio in _RATIOS:
        compared = f" times as high {sides.as_with}"
        return [f"{_RATIOS[ratio]} {stated(found, ratio, alpha, compared)}."]
    compared = f" times the {cases} that they would have had at the reference"
    return [f"The exposed had {stated(found, ratio, alpha, compared)}."]


def _inconclusive(findings: Mapping[str, Finding], ratio: str | None, alpha: float) -> str:
    paf = findings["paf"]
    fraction = f"population attributable fraction is {stated(paf, 'paf', alpha)}"
    if ratio is not None and findings[ratio].excludes(1):
        return (
            f"The {fraction}. Its interval includes 0 although the ratio's excludes 1, as it also "
            "depends on who is exposed and comes from another method, so the share of the "
            "outcome that is due to the exposure is not established."
        )
    others = (["some harm"] if paf.high > 0 else []) + (["some protection"] if paf.low < 0 else [])
    also = " or ".join(others)
    return (
        f"The finding is inconclusive: the {fraction}, so the data fit no effect and also {also}."
    )


def sentences(
    findings: Mapping[str, Finding], sides: Sides, cases: str, ratio: str | None, alpha: float
) -> list[str]:
    def share(measure: str) -> str:
        return stated(findings[measure], measure, alpha)

    paf, exposure = findings["paf"], sides.exposure
    said = [] if ratio is None else of_ratio(findings[ratio], ratio, sides, cases, alpha)
    if math.isnan(paf.value):
        return [*said, f"These data cannot say how much of the outcome is due to {exposure}."]
    if math.isnan(paf.low):
        return [
            *said,
            "The population attributable fraction is estimated at "
            f"{alone(paf, 'paf')}, "
            "but this method gives it no usable interval, so no conclusion is drawn.",
        ]
    if not paf.excludes(0):
        return [*said, _inconclusive(findings, ratio, alpha)]

    harmful = paf.low > 0
    whole, exposed = ("paf", "afe") if harmful else ("pfp", "pfe")
    if harmful:
        said.append(
            f"Of all {cases} in the population, {share(whole)} are attributable to {exposure}."
        )
    else:
        said.append(
            f"The finding is one of protection: of the {cases} that would occur without "
            f"{exposure}, {share(whole)} are prevented by it."
        )
    if exposed in findings and not math.isnan(findings[exposed].value):
        group = (
            f"the {cases} of the exposed"
            if harmful and cases == "events"
            else "exposed cases"
            if harmful
            else "the exposed"
        )
        said.append(f"Among {group} the share is {share(exposed)}.")
    for measure, group in _IMPACT_NUMBERS.items():
        found = findings.get(measure, Finding(math.nan, math.nan, math.nan))
        size = found if harmful else found.negated()
        if all(map(math.isfinite, size)) and size.low > 0 and size.value >= 2:
            every = stated(size, measure, alpha, f" {group}")
            return [
                *said,
                f"That is one case {'caused' if harmful else 'prevented'} for every {every}.",
            ]
    return said
