"""What a reader should know about a pooled result, and how its imputations' words become one."""

import math
from collections.abc import Hashable, Mapping, Sequence
from itertools import compress

import numpy as np

from epiar._core import words
from epiar._core.checks import Array
from epiar._core.phrases import Note, Phrase, averaged, introduced, topic
from epiar._intervals.evaluate import interval
from epiar._intervals.rubin import Imputed
from epiar._variance.imputations import imputations_needed

IDENTICAL = Note(
    "All the imputations give the same estimates, so the limits allow for no missing information.",
    "Either the analysis uses no imputed value, or one frame was analysed each time: MICEData "
    "changes .data in place, so keep .data.copy().",
)


def for_all(texts: Sequence[str]) -> str:
    """One text for all the imputations, with the mean of any figure in which they differ."""
    if len(set(map(topic, texts))) == 1:
        return averaged(texts)
    return texts[0] if len(set(texts)) == 1 else f"{texts[0] or 'none'} (in the first imputation)"


def said_for_all(sentences: Sequence[str]) -> str:
    if len(set(map(topic, sentences))) == 1 or len(set(sentences)) == 1:
        return averaged(sentences)
    return f"In the first imputation: {sentences[0]}"


def which(labels: Sequence[Hashable], chosen: Array) -> str:
    if chosen.all():
        return "every imputation"
    named = [words.label(label) for label in compress(labels, chosen)]
    return f"imputation{'s' if len(named) > 1 else ''} {words.listing(named)}"


def gathered(notes: Mapping[Hashable, Sequence[str]]) -> list[str]:
    """Each imputation's notes, said once, and with where they hold unless that is in all."""
    kinds: dict[Hashable, dict[Hashable, list[str]]] = {}
    for label, own in notes.items():
        for note in own:
            kinds.setdefault(topic(note), {}).setdefault(label, []).append(note)
    said: list[str] = []
    for holders in kinds.values():
        label, first = next(iter(holders.items()))
        alike = all(each == first for each in holders.values())
        if alike and len(holders) == len(notes):
            said += first
            continue
        where = which(list(notes), np.array([each in holders for each in notes]))
        if not alike:
            where += f" (figures are for imputation {words.label(label)})"
        said += [introduced(f"In {where}: ", note) for note in first]
    return said


def too_few(sample: Imputed, measures: Sequence[str]) -> list[str]:
    found = {measure: sample.information(measure) for measure in measures}
    found = {measure: each for measure, each in found.items() if each.between > 0}
    if not found:
        return []
    measure = max(found, key=lambda name: found[name].between)
    count, needed = len(sample.members), imputations_needed(found[measure].between)
    note = Note(
        Phrase(
            "There are only {} imputations for a fraction of missing information of "
            "{:.2f} ({}), so another set of them could give other limits.",
            count,
            found[measure].fmi,
            measure,
        ),
        f"Make {10 * math.ceil(needed / 10)} or more.",
    )
    return [note] if count < needed else []


def not_pooled(sample: Imputed, labels: Sequence[Hashable], measures: Sequence[str]) -> list[str]:
    """On the measures that an imputation leaves without an estimate or an interval."""
    by_cause: dict[tuple[str, str], list[str]] = {}
    for measure in measures:
        no_estimate, no_variance = sample.lacking(measure)
        if np.isnan(sample.values[measure]):
            where = which(labels, no_estimate)
            cause = (
                "estimate of",
                f"which in {where} is undefined or at or past the edge of its range",
            )
        elif (lacking := no_estimate | no_variance).any() and np.isnan(
            interval(sample, measure).low
        ):
            cause = "interval for", f"for want of a standard error in {which(labels, lacking)}"
        else:
            continue
        by_cause.setdefault(cause, []).append(measure)
    advice = (
        "Leaving imputations out would bias the rest; if a cell is empty, merge sparse categories."
    )
    return [
        Note(f"There is no pooled {what} {words.listing(names, 12)}, {why}.", advice)
        for (what, why), names in by_cause.items()
    ]
