"""The steps that every design takes from a frame to its counts."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from epiar._core.checks import Array
from epiar._core.errors import InputError, unknown
from epiar._records.counts import ExposureValues
from epiar._records.engines.arrays import rank_rows
from epiar._records.engines.in_pandas import PandasSource
from epiar._records.engines.source import Source, Tally
from epiar._records.frames.headers import check_columns
from epiar._records.values.amounts import read_amounts
from epiar._records.values.coding import Coding, code_exposure
from epiar._records.values.labels import (
    MOST_SUBGROUPS,
    Labels,
    check_subgroup_column,
    check_subgroup_count,
    merge_groups,
)
from epiar._records.values.missing_codes import warn_of_labelled_codes
from epiar._records.values.spelling import for_column, is_number, missing_keys
from epiar._records.values.variable import Role, Variable
from epiar._records.values.vocabulary import family_of

EMPTY = "The frame has no rows. Check the file that was read, and any filter applied to it."
_CODED_ROLES = ("outcome", "exposure", "case", "control")


def open_frame(frame: Any) -> Source:
    if isinstance(frame, Source):
        return frame
    if isinstance(frame, pd.DataFrame):
        return PandasSource(frame)
    try:
        from epiar._records.engines.in_engine import EngineSource
    except ImportError as error:
        raise InputError(
            f"A {type(frame).__name__} is not a pandas DataFrame. Polars, DuckDB, Dask and Spark "
            "frames need the 'engines' extra: pip install narwhals pyarrow."
        ) from error
    return EngineSource(frame)


def column_names(names: Any) -> list[Hashable]:
    """None, one column or several, as a list."""
    if names is None:
        return []
    return list(names) if isinstance(names, list | tuple | pd.Index) else [names]


def check_missing(missing: str) -> None:
    if missing not in ("drop", "raise"):
        raise unknown("value for missing=", missing, ("drop", "raise"))


def check_request(
    source: Source, roles: Mapping[str, Sequence[Hashable]], missing: str, **settings: Any
) -> None:
    """`roles` holds the columns by keyword; `settings` the keywords that may be dicts by column."""
    check_missing(missing)
    check_columns(source, [name for names in roles.values() for name in names])
    taken: dict[Hashable, str] = {}
    for role, names in roles.items():
        for name in names:
            if name in taken and not (role == "by" and taken[name] in ("strata", "groups")):
                raise InputError(
                    f"Column {name!r} is named twice, in {taken[name]}= and in {role}=. "
                    "Each column can play one part."
                )
            taken[name] = role
    for keyword, setting in settings.items():
        for name in setting if isinstance(setting, Mapping) else ():
            if name not in source.columns:
                raise unknown(f"column in {keyword}=", name, taken)
    coded = [name for name, role in taken.items() if role in _CODED_ROLES]
    others = [name for name, role in taken.items() if role not in (*_CODED_ROLES, "groups")]
    check_codes(source, settings.get("na_values"), coded, others)


def check_codes(
    source: Source, na_values: Any, coded: Sequence[Hashable], others: Sequence[Hashable]
) -> None:
    """A list in ``na_values=`` reaches the `coded` columns, and a dict the `others` too."""
    for name in dict.fromkeys([*coded, *others]):
        missing = missing_keys(na_values, name, coded=name in coded)
        if any(map(is_number, missing)) and name in source.text_columns:
            column = source.tally([name]).distinct(name, missing)
            warn_of_labelled_codes(column, isinstance(na_values, Mapping))


@dataclass(frozen=True, eq=False)
class Grouping:
    """The cells of a tally by the labels of one or more columns."""

    columns: dict[Hashable, Labels]
    #: Sorted; tuples for several columns.
    labels: list[Hashable]
    #: Each group's code in each column, shape (groups, columns).
    codes: Array
    #: Each cell's position in `labels`, or -1.
    of_cell: Array

    @property
    def notes(self) -> list[str]:
        return [note for column in self.columns.values() for note in column.notes]


@dataclass(frozen=True, eq=False)
class Cells:
    """A tally with the user's codes for missing: what is read from it is an array by cell."""

    source: Source
    tally: Tally
    na_values: Any

    def __post_init__(self) -> None:
        if not len(self.tally.rows):
            raise InputError(EMPTY)

    def variable(self, names: Sequence[Hashable], role: Role) -> Variable:
        columns = [self.tally.distinct(name, missing_keys(self.na_values, name)) for name in names]
        return Variable(columns, role)

    def exposures(self, names: Sequence[Hashable], reference: Any, exposed: Any) -> list[Coding]:
        codings = []
        for name in names:
            variable = self.variable([name], "exposure")
            try:
                coding = code_exposure(
                    variable, for_column(reference, name), for_column(exposed, name)
                )
            except InputError as error:
                if len(names) == 1:
                    raise
                raise InputError(
                    f"{error} With several exposures, give these keywords as dicts by column, "
                    f"as in reference={{{name!r}: ...}}."
                ) from None
            codings.append(coding)
        return codings

    def frequencies(self, name: Hashable) -> Array:
        """A lookup by raw value."""
        column = self.tally.distinct(name, missing_keys(self.na_values, name, coded=False))
        return read_amounts(column, "freq", whole=True)

    def subgroups(
        self, names: Sequence[Hashable], keyword: str = "by", most: int = MOST_SUBGROUPS
    ) -> Grouping:
        """The groups that each get a result."""
        for name in names:
            check_subgroup_column(self.tally.distinct(name), keyword, most)
        found = self.grouping(names)
        check_subgroup_count(names, len(found.labels), keyword, most)
        return found

    def grouping(self, names: Sequence[Hashable]) -> Grouping:
        """Without columns, everybody is in one group."""
        of_cell = np.zeros(len(self.tally.rows), dtype=np.intp)
        if not names:
            return Grouping({}, [None], np.zeros((1, 0), dtype=int), of_cell)
        columns = {
            name: merge_groups(
                self.tally.distinct(name, missing_keys(self.na_values, name, coded=False)),
                self.source.categories(name),
            )
            for name in names
        }
        codes = [self.tally.read(name, column.lookup) for name, column in columns.items()]
        known = np.minimum.reduce(codes) >= 0
        groups, of_cell[known] = rank_rows([each[known] for each in codes])
        of_cell[~known] = -1
        parts = [
            [column.labels[code] for code in groups[:, i].tolist()]
            for i, column in enumerate(columns.values())
        ]
        labels = parts[0] if len(parts) == 1 else list(zip(*parts, strict=True))
        return Grouping(columns, labels, groups, of_cell)


def swap_notes(outcome: Variable, exposures: Sequence[Coding]) -> list[str]:
    """A caution where the words suggest that outcome and exposure were given in the wrong order."""
    swapped = all(family_of(word) == "exposed" for word in outcome.keys) or any(
        family_of(str(coding.labels[1]).lower()) == "case" for coding in exposures
    )
    return (
        ["The values suggest that outcome and exposure are swapped: check their order."]
        if swapped
        else []
    )


def name_exposure(names: Sequence[Hashable], codings: Sequence[Coding]) -> dict[str, Any]:
    """The exposure's fields of a `Reading`."""
    if len(names) == 1:
        exposed, unexposed = codings[0].others, codings[0].zero
    else:
        pairs = list(zip(names, codings, strict=True))
        exposed = " or ".join(f"{name} = {coding.others}" for name, coding in pairs)
        unexposed = " and ".join(f"{name} = {coding.zero}" for name, coding in pairs)
    return {
        "exposure": ", ".join(map(str, names)),
        "exposed": exposed,
        "unexposed": unexposed,
        "joint": len(names) > 1,
        "exposures": tuple(
            ExposureValues(str(name), coding.labels[1:], coding.labels[0])
            for name, coding in zip(names, codings, strict=True)
        ),
    }


def members_of(groups: Array, count: int) -> Iterator[Array]:
    """The positions that belong to each group in turn; -1 belongs to none."""
    order = np.argsort(groups, kind="stable")
    edges = np.searchsorted(groups[order], np.arange(count + 1))
    return (order[edges[group] : edges[group + 1]] for group in range(count))
