"""A member of a collection whose model has no solution."""

from typing import NoReturn

from epiar._core.errors import NotEstimableError
from epiar._records.counts import Reading
from epiar._report.wording.failed import FailedWording
from epiar._results.result import Result


class FailedFit(Result):
    """Its estimates are NaN, and its note says why."""

    def __init__(self, sibling: Result, reading: Reading, fault: str) -> None:
        super().__init__(FailedWording(sibling._wording, reading, fault))

    @property
    def nobs(self) -> int:
        return 0

    def levels(self, *_: object, **__: object) -> NoReturn:
        raise NotEstimableError(f"Nothing can be estimated: {self._wording.fault()}")
