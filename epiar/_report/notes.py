"""What a reader should know about an interval before quoting it."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from epiar._core.phrases import Aside, Note
from epiar._core.words import listing
from epiar._designs.measures import MEASURES
from epiar._designs.tables.table import Table
from epiar._intervals import Cost, Method, offered
from epiar._intervals.inference import Inference
from epiar._intervals.wald import ALWAYS_POSITIVE

RARE_OUTCOME = (
    "The fractions assume a rare outcome, so that the odds ratio stands for the risk ratio."
)

ROWS_ARE_CELLS = Note(
    "Rows are read as cells of a person-time table, with Poisson counts.",
    "If each is one person, pass aggregated=False.",
)
ROWS_ARE_PEOPLE = Note(
    "Each row is read as one person, and the limits allow for overdispersion.",
    "If rows are cells of a person-time table, pass aggregated=True.",
)

AMONG_THE_EXPOSED = Aside(
    "The ratio among the exposed is their cases over the cases that they would have had at the "
    "reference."
)
COUNT_FALLS_SHORT = "The weighted count leaves out the people whom the dropped rows stand for."
#: Notes that are shown only with the row that they explain.
OF_ONE_ROW = {AMONG_THE_EXPOSED: "ratio_in_exposed", COUNT_FALLS_SHORT: "attributable_cases"}

POOR_TRUTH = (
    "An empty cell puts the estimates at the edge of what is possible, so they make a poor truth. "
    "Try epiar.coverage with plausible probabilities instead."
)

# These read the spread off the observed cells, so an empty cell adds none.
_FROM_OBSERVED_SPREAD = (
    "wald",
    "log",
    "logit",
    "log_complement",
    "quadratic",
    "delta",
    "bootstrap",
    "rubin",
)


class Unreliable(str):
    """A remark on an interval that should not be quoted at all."""


def remark(
    inference: Inference, measure: str, method: Method, alpha: float, options: Mapping[str, Any]
) -> str:
    """One interval's caveat, as the rest of a sentence about it; empty if there is none."""
    sample, limits = (
        inference.sample.holding(measure),
        inference.limits(measure, method.name, alpha, **options),
    )
    correction = options.get("correction", 0.0) if "correction" in method.options else 0.0
    if sample.zero_by_design:
        return "is not needed, as nothing is removed"
    if np.isnan(limits.low):
        quick = [n for n, each in offered(sample, measure).items() if each.cost < Cost.SLOW]
        for name in quick:
            if name != method.name and not np.isnan(inference.limits(measure, name, alpha).low):
                return f"does not exist for these data; method={name!r} gives one"
        return "does not exist for these data, nor does that of any other quick method"
    if limits.gap is not None and not np.isnan(limits.gap[0]):
        return "is two rays, since the data are compatible with no effect"
    if (
        isinstance(sample, Table)
        and (sample.corrected(measure, correction).counts != sample.counts).any()
    ):
        return "uses the correction for an empty cell; the estimate does not"
    known = MEASURES[measure]
    positive = method.name in ALWAYS_POSITIVE and known.kind in ("fraction", "impact_number")
    if positive and inference.limits(measure, None, alpha).contains(known.null):
        return "rules out no effect only by its construction; the default interval does not"
    if method.name in _FROM_OBSERVED_SPREAD:
        if method.name != "bootstrap" and sample.for_wald(measure) is not sample:
            return "has 0.5 added to each cell, as one is empty; the estimate has not"
        if sample.has_empty_cell:
            safe = [name for name in ("score", "augmented") if name in offered(sample, measure)]
            return Unreliable(
                "is unreliable with an empty cell"
                + "".join(f"; prefer method={name!r}" for name in safe[:1])
            )
    if method.name == "wald" and (limits.low == known.low or limits.high == known.high):
        return "was cut at the edge of the measure's range"
    if method.name == "noether" and np.isinf(limits.high):
        return "has no finite end, as the unexposed have few cases; prefer method='score'"
    value = sample.values[measure]
    nudged = value * np.array([1 - 1e-12, 1 + 1e-12])  # a limit may equal it but for rounding
    if np.isfinite(value) and not limits.contains(nudged).any():
        return "does not contain the plain estimate"
    return ""


def interval_notes(remarks: Mapping[tuple[str, str], str]) -> list[str]:
    """Sentences from remarks by (measure, method), each said once."""
    grouped: dict[tuple[str, str], list[str]] = {}
    for (measure, method), text in remarks.items():
        if text:
            grouped.setdefault((method, text), []).append(measure)
    return [
        f"The {method} interval for {listing(measures, 12)} {text}."
        for (method, text), measures in grouped.items()
    ]


def disagreement(verdicts: Mapping[str, int]) -> list[str]:
    """A note if rows and tests differ in finding harm (1), protection (-1) or neither (0)."""
    harm, protection, neither = (
        listing([name for name, found in verdicts.items() if found == side], 12)
        if side in verdicts.values()
        else ""
        for side in (1, -1, 0)
    )
    if harm and protection:
        return [
            f"Harm is shown by {harm}, but protection by {protection}. These weigh people "
            "differently, so the effect seems to differ between them."
        ]
    if neither and (harm or protection):
        return [
            f"An effect is shown by {harm or protection}, but not by {neither}. The evidence "
            "is borderline, or the effect differs between people. Do not rely on one alone."
        ]
    return []
