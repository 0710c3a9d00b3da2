"""The wording of a model that has no solution."""

from epiar._intervals.inference import Inference
from epiar._records.counts import Reading
from epiar._report.wording.base import Wording


class FailedWording(Wording):
    def __init__(self, inference: Inference, reading: Reading, reason: str, headline: list[str]):
        super().__init__(inference, reading)
        self._reason, self._headline = reason, headline

    def headline(self) -> list[str]:
        return self._headline

    @property
    def assumes_rare_outcome(self) -> bool:
        return False

    def opening(self, lead: str = "It analysed") -> list[str]:
        return []

    def fault(self) -> str:
        return self._reason[:1].lower() + self._reason[1:]
