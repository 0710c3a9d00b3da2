"""Attributable fractions adjusted by a regression model."""

from epiar._models.adjusted import adjusted
from epiar._models.estimate import from_model
from epiar._models.result import ModelResult

__all__ = ["ModelResult", "adjusted", "from_model"]
