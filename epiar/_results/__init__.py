"""What the user holds."""

from epiar._results.collection import ResultCollection, summary_table
from epiar._results.result import Result
from epiar._results.section import Section

__all__ = ["Result", "ResultCollection", "Section", "summary_table"]
