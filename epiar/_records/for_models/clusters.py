"""Cluster ids that would make more units than the study has, and so intervals that are too narrow.

Each check warns, and returns its warning as a note.
"""

import re
from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from epiar._core.checks import Array
from epiar._core.errors import warned
from epiar._core.phrases import Note, Phrase
from epiar._records.engines.arrays import rank_rows
from epiar._records.for_models.values_by_row import read_ids, read_labels
from epiar._records.values.spelling import key

# People in a unit, on average: below these it is hardly more than a person, a household or a class.
_PERSON, _HOUSEHOLD, _CLASS = 1.5, 5, 10
# So few groups are strata or centres, and so many are hardly centres.
_FEW_GROUPS, _MANY_GROUPS = 5, 30
_LEADING_ZEROS = re.compile(r"(?<![\d.])0+(?=\d)")


def _spelling(label: Hashable) -> Hashable:
    found = key(label)
    return _LEADING_ZEROS.sub("", found) if isinstance(found, str) else found


def _count(*codes: Array) -> int:
    return len(rank_rows([each + 1 for each in codes])[0])


def doubt_stages(
    frame: pd.DataFrame,
    names: Sequence[Hashable],
    ids: Array,
    people: float | None = None,
    strata: Array | None = None,
) -> tuple[str, ...]:
    """Whether several columns list the stages of sampling, as R's ``ids=~psu + person`` does.

    ``["stratum", "psu"]`` has the same form, but makes a few large units in each group.
    """
    if len(names) < 2 or not (known := ids >= 0).any():
        return ()
    within = np.zeros(len(ids), dtype=np.intp) if strata is None else strata

    def units(columns: Sequence[Hashable]) -> int:
        return _count(within[known], read_ids(frame, columns)[known])

    count, outer, inner = units(names), list(names[:-1]), names[-1]
    if units(outer) == count:  # the finest comes first
        outer, inner = list(names[1:]), names[0]
    groups, n_strata = units(outer), _count(within[known])
    if groups in (count, n_strata):
        return ()
    size, nested = (known.sum() if people is None else people) / count, units([inner]) == count
    if groups >= _MANY_GROUPS:
        small = size < (_CLASS if count >= 4 * groups else _HOUSEHOLD)
    else:
        small = groups >= _FEW_GROUPS and size < (_HOUSEHOLD if nested else _PERSON)
    if not (small or n_strata > 1):  # a survey that names its strata has no need of them here
        return ()
    return warned(
        Note(
            Phrase(
                "cluster={!r} makes a cluster of each combination, {:,} in all, so the "
                "intervals are too narrow if whole groups of {} ({:,}) were sampled.",
                list(names),
                count,
                " and ".join(map(str, outer)),
                groups,
            ),
            "If the columns are stages of sampling, give only the first: cluster="
            f"{outer[0] if len(outer) == 1 else outer!r}. If the combinations are the "
            "clusters, number them in one column, as df.groupby([...]).ngroup() does.",
        )
    )


def doubt_spellings(
    frame: pd.DataFrame, names: Sequence[Hashable], ids: Array, strata: Array | None = None
) -> tuple[str, ...]:
    """Whether an id is written two ways, such as "1" and "01", as after two files are joined.

    They are not merged, as "1.1" and "1.10" may well be different units.
    """
    merged, twins = [] if strata is None else [strata], {}
    for name in names:
        if frame[name].dtype.kind in "iufb":
            merged.append(pd.factorize(frame[name])[0])
            continue
        codes, labels = read_labels(frame[name])
        same = pd.factorize(np.fromiter(map(_spelling, labels), dtype=object, count=len(labels)))[0]
        merged.append(np.append(same, -1)[codes])
        if (np.bincount(same) > 1).any():
            twins[name] = codes, labels
    if not twins:
        return ()
    known = ids >= 0
    meant = rank_rows([each[known] + 1 for each in merged])[1]
    for name, (codes, labels) in twins.items():
        rows = pd.DataFrame({"meant": meant, "id": ids[known], "code": codes[known]})
        rows = rows.drop_duplicates("id").drop_duplicates(["meant", "code"])
        split = rows[rows.duplicated("meant", keep=False)].sort_values(["meant", "code"])
        if len(split):
            first, second = (labels[code] for code in split["code"].iloc[:2])
            return warned(
                Note(
                    f"{name!r} has both {first!r} and {second!r}, which were kept apart, so the "
                    "intervals are wrong if they are the same.",
                    "If so, spell them one way, as pd.to_numeric or .str.lower() does. If they "
                    "differ, rename one.",
                )
            )
    return ()
