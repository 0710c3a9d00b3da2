"""How a change to the data moves each row of a model's design."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from epiar._core.checks import Array
from epiar._core.errors import InputError
from epiar._formulas.design import Formula, alike, cannot_apply
from epiar._formulas.parsing import mentions
from epiar._formulas.reach import Reach, reach, reads_from_outside
from epiar._records.engines.arrays import Digits
from epiar._records.engines.in_pandas import first_of_each, kinds_of_row

#: A column's new values, or the rule that makes each one from the row's own.
NewValues = pd.Series | Callable[[pd.Series], pd.Series]


@dataclass(frozen=True, eq=False)
class Change:
    """It adds `patterns[index]` to some `columns` of the design."""

    patterns: Array
    index: Array
    columns: Array
    #: The data's own columns that it changes, and how.
    settings: Mapping[str, NewValues] = field(default_factory=dict)

    def moved(self) -> Array:
        return np.asarray(self.patterns.any(axis=1))[self.index]

    def only_in(self, rows: Array) -> Change:
        """With the other rows unmoved. It does not say how it sets their columns."""
        patterns = np.vstack([self.patterns, np.zeros(len(self.columns))])
        return Change(patterns, np.where(rows, self.index, len(self.patterns)), self.columns)


def together(changes: Sequence[Change]) -> Change:
    """Changes to different columns, as one."""
    if len(changes) == 1:
        return changes[0]
    length = len(changes[0].index)
    if max(len(each.patterns) for each in changes) > length // 2:
        first = index = np.arange(length)
    else:
        first, index = first_of_each([Digits(each.index, len(each.patterns)) for each in changes])
    columns = np.concatenate([each.columns for each in changes])
    parts = [each.patterns.T.take(each.index[first], axis=1) for each in changes]
    settings = {name: new for each in changes for name, new in each.settings.items()}
    return Change(np.vstack(parts).T, index, columns, settings)


def mentioned_by_term(formula: Formula, names: Iterable[str]) -> dict[Any, frozenset[str]]:
    """The terms that read any of these columns, and which."""
    found = {
        term: frozenset(name for name in names if any(mentions(code, name) for code in codes))
        for term, codes in formula.terms.items()
    }
    return {term: read for term, read in found.items() if read}


def change_of(
    formula: Formula, changed: Mapping[str, NewValues], terms: list[Any] | None = None
) -> Change:
    """The change in the design, or in some of its terms, when these columns replace the observed.

    Given values are for every row of the whole frame, or for every row that was used.
    """
    terms = list(mentioned_by_term(formula, changed)) if terms is None else terms
    if not terms:  # which leaves only mediators to act through
        unmoved = np.zeros(formula.exog.shape[0], dtype=np.intp)
        return Change(np.zeros((1, 0)), unmoved, unmoved[:0], changed)
    codes = [c for term in terms for c in formula.terms[term] if c not in formula.whole_frame]
    for code, name in product(codes, changed):
        if reads_from_outside(code, name):
            raise cannot_apply([name], f"the term {code} reads it from outside the frame")
    if all(reach(code) is Reach.OWN_ROW for code in codes):
        # This fails if a familiar name, such as scale, stands for the user's own function.
        with suppress(InputError):
            return _change_by_kind(formula, terms, changed)
        return _change_as_predicted(formula, terms, changed, Reach.UNKNOWN)
    farthest = max(reach(code, of=changed) for code in codes)
    return _change_as_predicted(formula, terms, changed, farthest)


def _change_by_kind(formula: Formula, terms: list[Any], changed: Mapping[str, NewValues]) -> Change:
    """From one row of each kind, which is right if no term looks at other rows."""
    observed = formula.frame(formula.variables(terms))
    given = {
        name: values if len(values) == len(observed) else values.take(formula.positions)
        for name, values in changed.items()
        if name in observed and not callable(values)
    }
    find = partial(kinds_of_row, [*(observed[name] for name in observed), *given.values()])
    kinds = find() if given else formula.kinds.get(tuple(observed), find)
    first, index = kinds or (np.arange(len(observed)),) * 2
    before = observed.take(first) if kinds else observed
    after = before.assign(
        **{name: values.array.take(first) for name, values in given.items()},
        **{
            n: rule(before[n]).array
            for n, rule in changed.items()
            if n in before and callable(rule)
        },
    )
    both = formula.build(terms, pd.concat([before, after], ignore_index=True), list(changed))
    patterns = np.zeros((len(first), len(both)))
    for place, (column, values) in enumerate(both.items()):
        as_observed, as_changed = values[: len(first)], values[len(first) :]
        formula.check_unchanged(column, as_observed[index])
        patterns[:, place] = as_changed - as_observed
    return _finite(Change(patterns, index, np.array(list(both), dtype=int)), changed)


def _change_as_predicted(
    formula: Formula, terms: list[Any], changed: Mapping[str, NewValues], farthest: Reach
) -> Change:
    """From the whole changed frame, as ``fit.predict`` would build it."""
    observed, names, used = formula.whole_frame, list(changed), formula.positions
    if formula.every_row or observed.index.is_unique:
        index = observed.index
    else:
        index = pd.RangeIndex(len(observed))
    observed = observed.loc[:, ~observed.columns.duplicated()].set_axis(index)
    after = observed.assign(**{n: _on_every_row(formula, n, new) for n, new in changed.items()})
    as_observed, as_changed = (formula.build(terms, each, names) for each in (observed, after))
    patterns = np.zeros((len(used), len(as_observed)))
    for place, (column, values) in enumerate(as_observed.items()):
        formula.check_unchanged(column, values[used])
        patterns[:, place] = as_changed[column][used] - values[used]
    if farthest is Reach.UNKNOWN:
        # A mean or a rank would be taken afresh from the changed data, and undo the change.
        both = pd.concat([observed, after], ignore_index=True)
        for column, values in formula.build(terms, both, names).items():
            apart = np.array([as_observed[column], as_changed[column]])[:, used]
            if not alike(values.reshape(2, -1)[:, used], apart, 1e-6):
                raise InputError(
                    f"The term {formula.names[column]} depends on other rows, as x - x.mean() and "
                    "pd.qcut(x, 4) do, so it would mean something else once the exposure is "
                    "changed. Write center(x) or a fixed number instead; for a person's own "
                    "history, write x.groupby(id).cumsum() or its like in the formula itself."
                )
    columns = np.array(list(as_observed), dtype=int)
    return _finite(Change(patterns, np.arange(len(used)), columns), changed)


def _on_every_row(formula: Formula, name: str, values: NewValues) -> Any:
    """Changed values, with the observed ones in any rows that the fit left out."""
    column = formula.whole_frame[name]
    values = values(column) if callable(values) else values
    if len(values) == len(column):
        return values.array
    source = np.arange(len(column))
    source[formula.positions] = len(column) + np.arange(len(values))
    return pd.concat([column, values], ignore_index=True).array.take(source)


def _finite(change: Change, changed: Mapping[str, NewValues]) -> Change:
    if not np.isfinite(change.patterns).all():
        raise cannot_apply(list(changed), "it gives missing or infinite values")
    return replace(change, settings=changed)
