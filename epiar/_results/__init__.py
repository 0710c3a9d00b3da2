"""What the user holds."""

from epiar._report.section import Section
from epiar._results.collection import ResultCollection, summary_table
from epiar._results.result import Result

__all__ = ["Result", "ResultCollection", "Section", "summary_table"]
