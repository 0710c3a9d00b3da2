"""A result in plain sentences."""

import html
import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

from epiar._core.words import confidence, number, percent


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


_RATIOS = {
    "odds_ratio": "The odds of the outcome were {} times as high",
    "risk_ratio": "The risk of the outcome was {} times as high",
    "rate_ratio": "The rate of the outcome was {} times as high",
}
_IMPACT_NUMBERS = (
    ("ein", "for every {} exposed people"),
    ("pin", "for every {} people in the population"),
    ("cin", "in every {} cases"),
)


def quoted(found: Finding, alpha: float, style: Callable[[float], str] = number) -> str:
    """The interval, in brackets."""
    if math.isnan(found.low):
        return "(no usable interval)"
    return f"({confidence(alpha)} CI {style(found.low)} to {style(found.high)})"


def sentences(
    findings: Mapping[str, Finding], exposure: str, ratio: str | None, alpha: float
) -> list[str]:
    def share(measure: str) -> str:
        return f"{percent(findings[measure].value)} {quoted(findings[measure], alpha, percent)}"

    paf = findings["paf"]
    said = []
    if ratio is not None and ratio in _RATIOS and 0 < findings[ratio].value < math.inf:
        found = findings[ratio]
        said.append(
            f"{_RATIOS[ratio].format(number(found.value))} with {exposure} as without it "
            f"{quoted(found, alpha)}."
        )
    if math.isnan(paf.value):
        return [*said, f"These data cannot say how much of the outcome is due to {exposure}."]
    if math.isnan(paf.low):
        return [
            *said,
            f"The population attributable fraction is estimated at {percent(paf.value)}, but this "
            "method gives it no usable interval, so no conclusion is drawn.",
        ]
    if not paf.excludes(0):
        return [
            *said,
            f"The finding is inconclusive: the population attributable fraction is {share('paf')}, "
            f"so the data fit no effect of {exposure}, and also some harm or some protection.",
        ]
    harmful = paf.low > 0
    whole, exposed = ("paf", "afe") if harmful else ("pfp", "pfe")
    if harmful:
        said.append(
            f"Of all cases in the population, {share(whole)} are attributable to {exposure}."
        )
    else:
        said.append(
            f"The finding is one of protection: of the cases that would occur without "
            f"{exposure}, {share(whole)} are prevented by it."
        )
    if exposed in findings and not math.isnan(findings[exposed].value):
        group = "exposed cases" if harmful else "the exposed"
        said.append(f"Among {group} the share is {share(exposed)}.")
    for measure, group in _IMPACT_NUMBERS:
        found = findings.get(measure, Finding(math.nan, math.nan, math.nan))
        bounded = all(map(math.isfinite, found)) and (found.low > 0 if harmful else found.high < 0)
        if bounded and (harmful or measure != "cin"):
            size = found if harmful else Finding(-found.value, -found.high, -found.low)
            said.append(
                f"That is one case {'caused' if harmful else 'prevented'} "
                f"{group.format(number(size.value))} {quoted(size, alpha)}."
            )
            break
    return said
