"""A result as a paragraph that can stand alone in a paper."""

from typing import Any

import numpy as np

from epiar._core.phrases import Aside, introduced
from epiar._core.words import listing
from epiar._designs.measures import MEASURES
from epiar._intervals.inference import MethodChoice
from epiar._intervals.registry import Method, find
from epiar._intervals.wald import ALWAYS_POSITIVE
from epiar._report.notes import RARE_OUTCOME, Unreliable, remark
from epiar._report.sentences import Finding, Prose
from epiar._report.wording.base import Wording

_IN_WORDS = {
    "augmented": "the augmented method (half counts added)",
    "log": "the Wald method on the log scale",
    "log_complement": "the Wald method for the logarithm of 1 minus the fraction",
    "logit": "the Wald method on the logit scale",
    "mover": "the method of variance estimates recovery (MOVER)",
    "propagation": "propagation (percentiles over the inputs' uncertainty)",
    "rubin": "Rubin's rules, with t limits",
    "systematic": "percentiles of the draws, with systematic error alone",
    "total_error": "percentiles of the draws, with both random and systematic error",
    "wald": "the Wald method",
}


def interpret(wording: Wording, alpha: float, method: MethodChoice, options: dict[str, Any]) -> str:
    inference = wording.inference
    chosen, findings, used = inference.choose(method, None, options), {}, {}
    for measure, how in chosen.items():
        if how.name in ALWAYS_POSITIVE and MEASURES[measure].kind != "ratio":
            default = find(wording.sample, measure)
            # Such an interval would turn any positive estimate into a finding.
            if inference.limits(measure, default.name, alpha).contains(MEASURES[measure].null):
                how = default
        limits = inference.limits(measure, how.name, alpha, **options)
        ends = float(limits.low), float(limits.high)
        if isinstance(remark(inference, measure, how, alpha, options), Unreliable):
            ends = np.nan, np.nan
        findings[measure] = Finding(float(wording.sample.values[measure]), *ends)
        used[measure] = how
    found = wording.sentences(findings, alpha)
    quoted = {
        m: used[m]
        for m in (*wording.headline(), wording.sample.fraction)
        if not np.isnan(findings[m].low)
    }
    said = [
        *map(wording.prose, wording.opening()),
        *found,
        *_methods(wording, quoted),
        *caveats(wording),
    ]
    return Prose(
        " ".join(dict.fromkeys([*said, *_conflict(wording, findings), *wording.assumptions()]))
    )


def caveats(wording: Wording) -> list[str]:
    """The notes that bear on the meaning, without their advice."""
    if fault := wording.fault():
        notes = [introduced("Nothing can be estimated: ", fault)]
    else:
        notes = [*wording.reading.notes, *wording.notes()]
    if wording.counts_events:
        notes.insert(
            0, "People can have several events, so the fractions are of events, not people."
        )
    kept = (note for note in notes if not isinstance(note, Aside) and note != RARE_OUTCOME)
    return [wording.prose(note) for note in kept]


def _conflict(wording: Wording, findings: dict[str, Finding]) -> list[str]:
    """The sentences themselves explain a ratio that shows an effect beside a paf that does not."""
    ratio, paf = wording.main_ratio, findings[wording.sample.fraction]
    if ratio is None or not paf.excludes(0) or np.isnan(findings[ratio].low):
        return []
    side = int(findings[ratio].low > 1) - int(findings[ratio].high < 1)
    if side == np.sign(paf.low):
        return []
    return [
        "The ratio points the other way, since it weighs people differently: the effect seems to "
        "differ between them."
        if side
        else "The ratio's interval includes 1 although the fraction's excludes 0, so the evidence "
        "is borderline or the effect differs between people."
    ]


def named(method: str) -> str:
    return _IN_WORDS.get(method, f"the {method} method")


def _methods(wording: Wording, quoted: dict[str, Method]) -> list[str]:
    if not quoted:
        return []
    by_method: dict[str, list[str]] = {}
    for measure, how in quoted.items():
        by_method.setdefault(how.name, []).append(f"the {MEASURES[measure].title.lower()}")
    parts = [
        named(name) + (f" for {listing(titles)}" if len(by_method) > 1 else "")
        for name, titles in by_method.items()
    ]
    allowances = wording.allowances()
    return [
        f"Intervals are by {listing(parts)}{f', and allow for {allowances}' if allowances else ''}."
    ]
