"""A member of a collection whose model has no solution."""

from dataclasses import replace
from functools import cached_property
from typing import NoReturn

from epiar._core.errors import NotEstimableError
from epiar._designs.sample import Undefined
from epiar._records.counts import Reading
from epiar._report.wording.failed import FailedWording
from epiar._results.result import Result


class FailedFit(Result):
    """Its estimates are NaN, and its note says why."""

    def __init__(self, sibling: Result, reading: Reading, fault: str) -> None:
        super().__init__(Undefined(sibling._sample), replace(reading, labelled=False))
        self._fault, self._headline = fault, sibling._wording.headline()

    @cached_property
    def _wording(self) -> FailedWording:
        return FailedWording(self._inference, self._reading, self._fault, self._headline)

    @property
    def nobs(self) -> int:
        return 0

    def levels(self, *_: object, **__: object) -> NoReturn:
        raise NotEstimableError(f"Nothing can be estimated: {self._wording.fault()}")
