"""Everything that turns a user's frame or table into counts.

A frame is first reduced to its distinct raw values, by pandas (`in_pandas`) or by another engine
(`in_engine`). One shared path then decides what those values mean, so that results and errors do
not depend on who did the counting.
"""

from epiar._records.frames.columns import (
    BinaryColumn,
    is_missing,
    read_binary,
    read_labels,
    read_reference,
    refuse_totals_rows,
    require_columns,
)
from epiar._records.frames.people import count_people
from epiar._records.frames.sets import count_sets
from epiar._records.tables.matched import read_matched_table
from epiar._records.tables.unmatched import read_table

__all__ = [
    "BinaryColumn",
    "count_people",
    "count_sets",
    "is_missing",
    "read_binary",
    "read_labels",
    "read_matched_table",
    "read_reference",
    "read_table",
    "refuse_totals_rows",
    "require_columns",
]
