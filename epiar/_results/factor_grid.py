"""Results arranged for a table of risk factors: one below the other, or by group."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from epiar._core.arrays import quietly
from epiar._core.errors import InputError
from epiar._core.progress import progress
from epiar._report.burden.lines import whole_burden
from epiar._report.paper.grid import Grid
from epiar._report.paper.lines import GroupLines
from epiar._results.burden import BurdenResult
from epiar._results.collection import ResultCollection, of_one_study
from epiar._results.factor_lines import JOINT, TableRequest, block_of, factors_of, in_order
from epiar._results.frames import as_levels
from epiar._results.result import Result

_ALL_OUTCOMES = "All outcomes"
#: The key of each factor's member in the user's collection, by group and factor.
_Keys = dict[str, dict[Hashable, Hashable]]


@quietly
def grid_of(results: Any, request: TableRequest, wide: bool, independent: bool) -> Grid:
    if not wide:
        factors, joint = factors_of(results)
        request.check([*factors.values(), *filter(None, [joint])])
        ordered = {x: factors[x] for x in in_order([factors], request.sort, request.labels)}
        return Grid({"": block_of(ordered, joint, request)})
    groups = _as_collection(results)
    first = next(iter(groups.values()))
    if isinstance(first, BurdenResult) and str(first._table.request.outcome) in groups._names:
        return _outcomes_by_factors(groups, results, request)
    members, joints, keys = _by_group(groups, request)
    everything = [x for each in members.values() for x in each.values()]
    request.check([*everything, *filter(None, joints.values())])
    order, blocks = in_order(list(members.values()), request.sort, request.labels), {}
    shown = [*(each for each in order if each != ""), *[JOINT] * any(joints.values())]
    _check_distinct([request.labels.name(each) for each in shown], "factor")
    for title, own in progress(members.items(), "Groups"):
        failed = all(each._wording.fault() for each in own.values())
        asked = replace(request, shares=False) if failed else request
        blocks[title] = block_of({x: own[x] for x in order if x in own}, joints[title], asked)
    if groups._studies is not None and not independent:
        return Grid(blocks)
    p_values, sizes = {}, set()
    for factor in progress([*order, *[None] * any(joints.values())], "Comparing"):
        found = {
            keys[title][factor]: each
            for title, own in members.items()
            if (each := joints[title] if factor is None else own.get(factor))
            and not each._wording.fault()
        }
        name = request.labels.name(JOINT if factor is None else factor)
        p_values[name] = _p_value(groups._alike(found), independent)
        sizes.add(len(found))
    if np.isnan(list(p_values.values())).all():
        return Grid(blocks)
    return Grid(blocks, p_values, compared=sizes)


def _p_value(members: ResultCollection[Result], independent: bool) -> float:
    if len(members) < 2 or not all(map(_is_uncertain, members.values())):
        return np.nan
    if len(members) == 2:
        return float(members.contrast(independent=independent)["pvalue"].iloc[0])
    return members.homogeneity(independent=independent)["pvalue"].item()


def _is_uncertain(result: Result) -> bool:
    return not isinstance(result, BurdenResult) or bool(result._sample.sources)


def _as_collection(results: Any) -> ResultCollection[Result]:
    if isinstance(results, BurdenResult) and (name := results._table.request.outcome) is not None:
        group, labels = results._table.groups([name])
        parts = (BurdenResult(each, results._reading) for each in results._table.split(group))
        return of_one_study(dict(zip(labels, parts, strict=True)), [str(name)])
    if isinstance(results, Mapping) and not isinstance(results, ResultCollection):
        factors_of(results)  # which refuses anything but results
        return ResultCollection(results, ["group"])
    if not isinstance(results, ResultCollection) or results._names == [results._factor_name]:
        raise InputError(
            "wide=True sets groups side by side, and these results have none. Use by=, "
            "subgroups= or at() with a list of times, or leave it out."
        )
    return results


def _by_group(
    groups: ResultCollection[Result], request: TableRequest
) -> tuple[dict[str, dict[Hashable, Result]], dict[str, Any], _Keys]:
    """By the title of each group: its factors' results, its joint one, and where they came from."""
    of_factor = groups._factor_name
    place = None if of_factor is None else groups._names.index(of_factor)
    members: dict[str, dict[Hashable, Result]] = {}
    joints: dict[str, Any] = {}
    keys: _Keys = {}
    for key, result in progress(groups.items(), "Groups"):
        title = groups._title(key, request.labels, without=of_factor)
        own: dict[Hashable, Result]
        if place is None and not result._wording.fault():
            own, joint = factors_of(result)
        else:
            factor = "" if place is None else as_levels(key, len(groups._names))[place]
            own, joint = {factor: result}, None
        if not title or set(own) & set(members.get(title, ())):
            _check_distinct([title, title], "group")
        members.setdefault(title, {}).update(own)
        keys.setdefault(title, {}).update(dict.fromkeys([*own, None], key))
        joints[title] = joint
    return members, joints, keys


def _outcomes_by_factors(
    outcomes: ResultCollection[Any], given: Any, request: TableRequest
) -> Grid:
    """`given` is what the user passed, of which `outcomes` are the parts."""
    labels, of_factor = request.labels, outcomes._factor_name
    request.check(list(outcomes.values()))
    if request.shares or request.prevalence:
        raise InputError(
            "A table of outcomes by factors has no shares or prevalences. Leave out wide=True."
        )
    rows = [(outcomes._title(key, labels, of_factor), each) for key, each in outcomes.items()]
    first = rows[0][1]
    whole = (
        given
        if isinstance(given, BurdenResult)
        else BurdenResult(first._table.whole[0], first._reading)
    )
    if of_factor is None and outcomes._studies is None:
        rows.append((labels.name(_ALL_OUTCOMES), whole))
    alone: dict[str, dict[Hashable, Any]] = {}
    for name, each in rows:
        alone.setdefault(name, {}).update(each._each_alone)
    order = in_order(list(alone.values()), request.sort, labels)
    columns = [(x, {name: own[x] for name, own in alone.items() if x in own}) for x in order]
    if len(order) > 1 and of_factor is None:
        columns.append((JOINT, dict(rows)))
    _check_distinct([labels.name(factor) for factor, _ in columns], "factor")
    wording, blocks = whole._wording.labelled(labels), {}
    for factor, own in progress(columns, "Risk factors"):
        lines = []
        for name, each in own.items():
            line = whole_burden(each._wording, request.cell)
            cases = line.attributable if request.attributable_cases else None
            lines.append(line._replace(factor=name, level="", attributable=cases))
        blocks[labels.name(factor)] = GroupLines(lines, {"": wording}, None)
    names = (labels.name(name) for name in outcomes._names if name != of_factor)
    return Grid(blocks, outcomes=", ".join(names), order=list(alone))


def _check_distinct(names: list[str], kind: str) -> None:
    for name in names:
        if not name or names.count(name) > 1:
            raise InputError(
                f"Each {kind} of a wide table needs a name of its own, and {name!r} is not one. "
                "Check labels=."
            )
