"""The wording of a model that has no solution."""

from dataclasses import replace

from epiar._designs.sample import Undefined
from epiar._records.counts import Reading
from epiar._report.wording.base import Wording


class FailedWording(Wording):
    def __init__(self, like: Wording, reading: Reading, reason: str):
        super().__init__(Undefined(like.sample), replace(reading, labelled=False))
        self._reason, self._headline = reason, like.headline()

    def headline(self) -> list[str]:
        return self._headline

    def opening(self) -> list[str]:
        return []

    def fault(self) -> str:
        return self._reason[:1].lower() + self._reason[1:]
