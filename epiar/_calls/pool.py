"""Results from imputed copies of a study, pooled into one."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator, Mapping
from typing import Any, overload

import numpy as np
import pandas as pd

from epiar._calls import pool_checks
from epiar._calls.analyse import checked, collected
from epiar._core import words
from epiar._core.errors import InputError, unknown, warn
from epiar._core.progress import watched
from epiar._records.frames.long_files import may_number_copies
from epiar._report.several import said_once
from epiar._report.wording.imputed import ImputationSource
from epiar._report.wording.imputed_notes import which
from epiar._results.collection import ResultCollection
from epiar._results.pooled import PooledResult
from epiar._results.result import Result

_USAGE = (
    "Pass a result for each imputed copy, as in pool([each.ar.cohort('case', 'smoke') for each "
    "in imputed]), or the collection from by='imputation' on a long file."
)

#: By imputation, and then by subgroup; under None if there are no subgroups.
Grid = dict[Hashable, dict[Hashable, Result]]


@overload
def pool(results: Mapping[Any, Any], *, imputation: str | None = None) -> Any: ...
@overload
def pool(results: Iterable[Result]) -> PooledResult: ...
@overload
def pool(results: Iterable[ResultCollection[Result]]) -> ResultCollection[PooledResult]: ...
@watched("Pooling")
def pool(results: Any, *, imputation: str | None = None) -> Any:
    """Pool one analysis over imputed copies of a study, by Rubin's rules.

    epiar does not impute: use statsmodels' ``MICEData``, or a long file from R's mice or Stata.

    Parameters
    ----------
    results : list, dict or ResultCollection
        A result for each imputed copy, or the collection from ``by="imputation"``. Tables, strata,
        matched sets, models, surveys and times to event can all be pooled. For subgroups or a
        screen, pass a collection for each copy, or one with further columns in ``by``.
    imputation : str, optional
        Which of several columns in ``by`` numbers the imputations. It is not needed if just one
        has a usual name, such as ``imputation``, ``.imp`` or ``_mi_m``.

    Returns
    -------
    PooledResult or ResultCollection
        A collection if there are subgroups, or the exposures of a screen.

    Raises
    ------
    InputError
        For a single result, different analyses, frames of different lengths, or the incomplete
        original among the copies.

    Warns
    -----
    EpiarWarning
        If the results are all identical, or too few for the missing information, or if one is
        numbered 0.

    Notes
    -----
    Fractions are pooled as log(1 - x), ratios as logarithms, proportions as log odds, and
    differences as they are. Derived measures follow from their pooled bases. Each measure has its
    own degrees of freedom, Barnard and Rubin's, with those of a survey or of clusters as the
    complete-data ones. No imputation is ever left out: if one has no finite estimate, the
    pooled one is NaN, and a note says which.

    The default interval, ``mover``, starts from each imputation's own default limits and adds the
    variance between imputations to each side, so it holds up with few cases. ``method="rubin"``
    gives the symmetric limits of R's mice. Where every imputation has Wald-type limits they are the
    same.

    The share of a level or of a partition is a weighted mean over the imputations. The weights are
    nearly equal, and are those under which the whole fractions average to the pooled one, so the
    shares still sum to it.

    Examples
    --------
    Five made-up tables, in which the exposure of a few people was imputed:

    >>> import epiar
    >>> tables = [[[a, b], [100 - a, 200 - b]] for a, b in
    ...           [(60, 80), (61, 79), (59, 80), (60, 82), (60, 79)]]
    >>> res = epiar.pool([epiar.case_control(table) for table in tables])
    >>> res.conf_int().loc["paf"].round(3).tolist()
    [0.139, 0.497]
    """
    given = list(results) if isinstance(results, Iterator) else results
    grid, column, names = _arranged(given, imputation)
    if len(grid) < 2:
        raise InputError(
            f"Pooling needs results from two or more imputations; got {len(grid)}. One imputation "
            f"cannot show how unsure the imputed values are. {_USAGE}"
        )
    copies = {label: list(each.values()) for label, each in grid.items()}
    pool_checks.check_kinds(copies)
    by_subgroup = _by_subgroup(grid)
    for members in by_subgroup.values():
        pool_checks.check_not_subgroups(members)
    pool_checks.check_sizes(copies, column)
    for members in by_subgroup.values():
        pool_checks.check_same_analysis(members)
        pool_checks.check_survey_units(members)
    source = ImputationSource(column, tuple(pool_checks.check_original(copies, column)))
    for key, members in by_subgroup.items():
        _check_present(key, members, grid)
    pooled = {key: PooledResult(members, source) for key, members in by_subgroup.items()}
    found: Any = collected(pooled, names) if names else checked(pooled[None])
    if names:
        found._studies = _studies(given, column)
    for caution in said_once({key: each._wording.cautions() for key, each in pooled.items()}):
        warn(caution)
    return found


def _studies(given: Any, column: str | None) -> dict[Hashable, Hashable] | None:
    """Results that the user put together are no better known for being pooled."""
    if column is None:
        copies = given.values() if isinstance(given, Mapping) else given
        return next((each._studies for each in copies if each._studies is not None), None)
    if given._studies is None:
        return None
    return {key: key for key in _by_subgroup(_from_collection(given, column)[0])}


def _arranged(results: Any, imputation: str | None) -> tuple[Grid, str | None, list[str]]:
    """The results, the column that numbers the imputations, and the names of the subgroups."""
    if isinstance(results, ResultCollection):
        return _from_collection(results, imputation)
    if imputation is not None:
        raise InputError(
            "imputation= names a column of by=, so it needs the one collection from a long file. "
            "Leave it out for a list or dict."
        )
    if isinstance(results, Result):
        results = [results]
    if isinstance(results, pd.DataFrame | str) or not isinstance(results, Iterable):
        raise InputError(f"Cannot pool a {type(results).__name__}. {_USAGE}")
    given = dict(results.items() if isinstance(results, Mapping) else enumerate(results, 1))
    for each in given.values():
        if not isinstance(each, Result | ResultCollection):
            raise InputError(f"Cannot pool a {type(each).__name__}. {_USAGE}")
    layouts = {
        tuple(getattr(each, "_names", ())) if isinstance(each, Mapping) else ()
        for each in given.values()
    }
    if len(layouts) > 1:
        raise InputError(
            "These results are of different analyses, as they are not all divided by the same "
            "columns. Run the same call on each imputed copy."
        )
    names = list(next(iter(layouts), ()))
    return {k: dict(each) if names else {None: each} for k, each in given.items()}, None, names


def _from_collection(
    results: ResultCollection[Result], imputation: str | None
) -> tuple[Grid, str, list[str]]:
    names = list(results._names)
    column = _imputation_column(names, imputation)
    place, grid = names.index(column), Grid()
    for key, result in results.items():
        rest: list[Any] = list(key) if len(names) > 1 and isinstance(key, tuple) else [key]
        label = rest.pop(place)
        grid.setdefault(label, {})[tuple(rest) if len(rest) > 1 else next(iter(rest), None)] = (
            result
        )
    return grid, column, names[:place] + names[place + 1 :]


def _imputation_column(names: list[str], imputation: str | None) -> str:
    if imputation is not None:
        if str(imputation) not in names:
            raise unknown("column in imputation=", imputation, names)
        return str(imputation)
    columns = names[1:] if names[0] == "exposure" and len(names) > 1 else names
    usual = [name for name in columns if may_number_copies(name)]
    if len(columns) > 1 and len(usual) != 1:
        raise InputError(
            f"These results are by {words.listing(columns)}. Name the column that numbers the "
            f"imputations, as in pool(results, imputation={columns[0]!r})."
        )
    return (usual or columns)[0]


def _by_subgroup(grid: Grid) -> Grid:
    found: Grid = {}
    for label, results in grid.items():
        for key, result in results.items():
            found.setdefault(key, {})[label] = result
    return found


def _check_present(key: Hashable, members: Mapping[Hashable, Result], grid: Grid) -> None:
    absent = np.array([label not in members for label in grid])
    if absent.any():
        raise InputError(
            f"There is no result for {key!r} in {which(list(grid), absent)}, and leaving "
            "imputations out would bias the rest. Merge that subgroup with another."
        )
