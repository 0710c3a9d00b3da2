"""What analyses of counts have in common."""

from __future__ import annotations

import numpy as np

from epiar._core import words
from epiar._core.phrases import Aside
from epiar._report.wording.base import Wording


class CountedWording(Wording):
    def missing_estimates(self, reason: str) -> list[str]:
        """A note on the estimates that empty cells leave undefined or without a standard error."""
        shown, inference = self.shown(), self.inference
        undefined = [m for m in shown if np.isnan(inference.value(m))]
        spreadless = [m for m in shown if m not in undefined and np.isnan(inference.std_err(m))]
        effects = [f"{words.listing(undefined, 15)} cannot be estimated"] if undefined else []
        if reason and spreadless:
            effects.append(f"there is no standard error for {words.listing(spreadless, 15)}")
        return (
            [Aside(f"{reason or 'Cells are empty'}, so {', and '.join(effects)}.")]
            if effects
            else []
        )
