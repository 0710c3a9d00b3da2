"""An exposure's levels one by one, and the effect of moving people between them (Walter 6.2)."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from epiar._core import words
from epiar._core.arrays import quietly
from epiar._core.checks import Array
from epiar._core.errors import InputError, NotEstimableError, unknown, warn
from epiar._designs.sample import Estimated, Sample
from epiar._designs.tables.matched import Matched
from epiar._designs.tables.strata import Strata
from epiar._designs.tables.table import Table
from epiar._intervals import check_options, find, offered
from epiar._intervals.inference import Inference, MethodChoice
from epiar._records.counts import LevelSets
from epiar._results.frames import labelled_index
from epiar._variance.delta import Estimate, add_up, correlated


class Level(NamedTuple):
    label: Hashable
    #: Cases and non-cases, or events and person-time, if there are any.
    counts: Array | None
    #: By measure: a ratio first, and last the level's share of the paf.
    samples: Mapping[str, Sample]


def _rows(
    samples: Mapping[str, Sample], alpha: float, method: MethodChoice, options: dict[str, Any]
) -> list[pd.DataFrame]:
    """A line for each measure, from a sample of its own. Those that lack `method` keep theirs."""
    if not isinstance(method, Mapping):
        choices = {measure: offered(sample, measure) for measure, sample in samples.items()}
        named = {measure: method for measure in samples if method and method in choices[measure]}
        if method is not None and not named:
            raise unknown("method", method, dict.fromkeys(n for c in choices.values() for n in c))
        method = named
    for measure in set(method) - set(samples):
        raise unknown("measure", measure, samples)
    chosen = {m: find(sample, m, method.get(m)) for m, sample in samples.items()}
    check_options(options, chosen.values())
    return [Inference(samples[m]).frame({m: how}, alpha, options) for m, how in chosen.items()]


def _thin(sample: Strata, labels: Sequence[Hashable], used: Array) -> Array:
    """The exposed levels in use that have an empty cell, which a standard error would ignore."""
    totals = sample.counts.sum(axis=0)[1:]
    thin = used & ((totals[:, 0] == 0) | (totals[:, 1] == 0) & (sample.ratio == "odds_ratio"))
    if thin.any():
        named = words.listing(repr(labels[i + 1]) for i in np.flatnonzero(thin).tolist())
        warn(
            f"Level {named} has no cases or no controls, so Wald-type limits that rest on it are "
            "NaN. Merge it with a neighbouring level."
        )
    return thin


def _without_spread(estimate: Estimate, drop: bool) -> Estimate:
    return estimate.chain(estimate.value, np.nan if drop else 1.0)


def describe(
    levels: Sequence[Level],
    names: Sequence[str],
    alpha: float,
    method: MethodChoice,
    **options: Any,
) -> pd.DataFrame:
    rows = [row for level in levels for row in _rows(level.samples, alpha, method, options)]
    keys = [level.label for level in levels for _ in level.samples]
    measures = [measure for level in levels for measure in level.samples]
    return pd.concat(rows).set_axis(labelled_index(keys, names, measures))


@quietly
def of_strata(sample: Strata, labels: Sequence[Hashable]) -> list[Level]:
    ratio_name, levels = sample.sampling.ratio, []
    ratios, shares, _ = sample.by_level()
    thin = _thin(sample, labels, np.ones(len(ratios), dtype=bool))
    # Two levels alone have another outcome prevalence than the whole population.
    as_tables = len(sample.counts) == 1 and sample.sampling.outcome_prevalence is None
    for i, (ratio, share) in enumerate(zip(ratios, shares, strict=True)):
        both = Estimated({ratio_name: ratio, "paf": _without_spread(share, thin[i])})
        sampling = sample.sampling
        if sampling.dispersion is not None:
            sampling = replace(sampling, dispersion=sampling.dispersion.of_level(i + 1))
        own = Table(sample.counts[0, [i + 1, 0]], sampling) if as_tables else both
        counts = sample.counts[:, i + 1].sum(axis=0)
        levels.append(Level(labels[i + 1], counts, {ratio_name: own, "paf": both}))
    return levels


@quietly
def of_sets(sample: Matched, level: LevelSets) -> Level:
    """The share is the level's part of the cases times 1 - 1 / its odds ratio."""
    own = Matched.of(level.tables, sample.estimator)
    # Cases whose controls are all at other levels still count, as sets without controls.
    cases = np.array([level.cases, sample.counts[1].sum()])
    lone = cases - own.counts.sum(axis=-1)
    among_these = Matched.of([lone[:, None], *level.tables], sample.estimator).estimates["paf"]
    part = cases.sum() / sample.n_sets
    variances = among_these.std_err**2, part * (1 - part) / sample.n_sets
    fraction, of_all = correlated([among_these.value, part], np.diag(variances))
    samples = {"odds_ratio": own, "paf": Estimated({"paf": fraction * of_all})}
    return Level(level.label, np.array([level.cases, level.controls]), samples)


@quietly
def shift(
    sample: Strata,
    labels: Sequence[Hashable],
    shares: Mapping[Any, float],
    alpha: float,
    method: MethodChoice,
) -> pd.DataFrame:
    new = _new_shares(shares, labels)
    ratios, _, paf = sample.by_level()
    terms = [paf * 0.0 + new[0]]
    for label, share, ratio in zip(labels[1:], new[1:], ratios, strict=True):
        if share > 0:
            if not np.isfinite(ratio.value):
                raise NotEstimableError(
                    f"Level {label!r} has no finite ratio in these data, so it cannot be given a "
                    "share. Merge it with a neighbouring level."
                )
            terms.append(ratio * share)
    # The paf rests on every level together, and the mean ratio on each one that keeps people.
    in_use = (new[1:] > 0) | sample.has_empty_cell
    mean_ratio = _without_spread(add_up(terms), bool(_thin(sample, labels, in_use).any()))
    both = Estimated(
        {"impact_fraction": 1 - (1 - paf) * mean_ratio, "remaining_paf": 1 - 1 / mean_ratio}
    )
    return pd.concat(_rows(dict.fromkeys(both.measures, both), alpha, method, {}))


def _new_shares(shares: Mapping[Any, float], labels: Sequence[Hashable]) -> Array:
    if not hasattr(shares, "items"):
        raise InputError(f"Give the new shares as a dict by level: {words.listing(labels)}.")
    new, strays = weights_by_label(shares, labels, "The new shares")
    if strays:
        raise unknown("level", strays[0], labels)
    new = np.nan_to_num(new)
    if abs(new.sum() - 1) > 1e-6:
        raise InputError(
            f"The new shares sum to {new.sum():g}, not 1. Give the share of every level that "
            f"keeps people, including the reference, {labels[0]!r}."
        )
    return new / new.sum()


def weights_by_label(
    weights: Mapping[Any, float], labels: Sequence[Hashable], name: str
) -> tuple[Array, list[Hashable]]:
    """Weights in the order of `labels`, NaN for those left out; and the keys that match none.

    Letter case and stray spaces do not matter.
    """

    def plain(label: Hashable) -> str:
        return words.label(label).strip().casefold()

    places: dict[Any, int] = {plain(label): i for i, label in enumerate(labels)}
    places |= {label: i for i, label in enumerate(labels)}
    found, strays = np.full(len(labels), np.nan), []
    for label, weight in weights.items():
        if not isinstance(weight, int | float | np.number) or not 0 <= weight < np.inf:
            raise InputError(f"{name} must be numbers, 0 or more; {label!r} has {weight!r}.")
        place = places.get(label, places.get(plain(label)))
        if place is None:
            strays.append(label)
        else:
            found[place] = np.nansum([found[place], weight])
    return found, strays
