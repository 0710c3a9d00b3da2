"""One result's summary and notes."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from epiar._core import words
from epiar._designs.measures import MEASURES, PREVENTED
from epiar._designs.tables.association import Test
from epiar._intervals.inference import MethodChoice, Names
from epiar._intervals.registry import Method
from epiar._intervals.wald import critical_value
from epiar._report.notes import OF_ONE_ROW, disagreement, interval_notes, remark
from epiar._report.section import Section
from epiar._report.style import Style
from epiar._report.wording.base import Wording

if TYPE_CHECKING:
    from statsmodels.iolib.summary import Summary


def report(heading: str, sections: Sequence[Section], notes: Sequence[str]) -> Summary:
    from epiar._report.render import Report  # statsmodels is slow to import

    return Report(heading, sections, list(dict.fromkeys(notes)))


def caption(alpha: float) -> str:
    return f"Estimates with {words.confidence(alpha)} confidence intervals"


def summary_rows(
    wording: Wording, method: MethodChoice, options: dict[str, Any], measures: Names = None
) -> dict[str, Method]:
    inference = wording.inference
    rows = wording.shown() if measures is None else list(inference.choose(None, measures, {}))
    return inference.choose_among(method, rows, options)


def all_notes(
    wording: Wording, rows: dict[str, Method], alpha: float, options: dict[str, Any]
) -> list[str]:
    if fault := wording.fault():
        return [*wording.reading.notes, f"Nothing can be estimated: {fault}"]
    remarks = {
        (measure, how.name): remark(wording.inference, measure, how, alpha, options)
        for measure, how in rows.items()
    }
    conflict = disagreement(_verdicts(wording, rows, alpha, options))
    own = [note for note in wording.notes() if OF_ONE_ROW.get(note) in (None, *rows)]
    return [*wording.reading.notes, *own, *interval_notes(remarks), *conflict]


def _verdicts(
    wording: Wording, rows: dict[str, Method], alpha: float, options: dict[str, Any]
) -> dict[str, int]:
    """Whether each row, and the test beside them, finds harm (1), protection (-1) or neither."""
    if (test := wording.test_of_no_effect()) is None:
        return {}
    verdicts = {}
    for measure, how in rows.items():
        known, limits = (
            MEASURES[measure],
            wording.inference.limits(measure, how.name, alpha, **options),
        )
        if (
            known.kind not in ("impact_number", "share")
            and measure not in PREVENTED
            and not np.isnan(limits.low)
        ):
            verdicts[measure] = int(limits.low > known.null) - int(limits.high < known.null)
    name, statistic = test
    if not np.isnan(statistic):
        found = abs(statistic) > critical_value(
            alpha, wording.sample.df_of(wording.sample.fraction)
        )
        verdicts[name] = int(np.sign(statistic)) * found
    return verdicts


def summarise(
    wording: Wording,
    tests: Mapping[str, Test],
    style: Style,
    method: MethodChoice,
    measures: Names,
    options: dict[str, Any],
) -> Summary:
    inference, alpha, style = wording.inference, style.alpha, style.for_rate(wording.overall_rate())
    chosen, rows = summary_rows(wording, method, options, measures), []
    for measure, how in chosen.items():
        limits = inference.limits(measure, how.name, alpha, **options)
        ends = [limits.low, limits.high]
        if limits.gap is not None and not np.isnan(limits.gap[0]):
            ends[1:1] = limits.gap
        value, *shown = style.row(measure, *map(float, (inference.value(measure), *ends)))
        rows.append([style.title(measure, wording.title(measure)), value, *shown[:2], how.name])
        if len(shown) > 2:
            rows.append(["", "or", *shown[2:], ""])
    facts = wording.facts() + ([("Dropped", wording.dropped())] if wording.dropped() else [])
    if options:
        facts.append(("Options", ", ".join(f"{key}={value}" for key, value in options.items())))
    test_rows = [
        [
            name,
            "" if np.isnan(test.statistic) else words.number(test.statistic),
            "" if np.isnan(test.df) else words.count(test.df),
            words.p_value(test.pvalue),
        ]
        for name, test in tests.items()
    ]
    sections = [
        Section("", (), [(f"{name}:", text) for name, text in facts], (0, 1)),
        *wording.sections_before(style),
        Section(
            caption(alpha),
            ("", "Estimate", "Lower", "Upper", "Method"),
            rows,
            (0, 4),
        ),
        *wording.sections_after(style),
        Section("", ("Test", "Chi-squared", "df", "p-value"), test_rows),
    ]
    return report(wording.heading(), sections, all_notes(wording, chosen, alpha, options))
