"""Plots beside ``res.plot()``. Each draws on `ax`, or on a new figure, and returns the axes."""

from epiar.plots._dose_response import dose_response
from epiar.plots._figures import compare, coverage, efficiency, pathways, risk_curves, shares
from epiar.plots._risk_factors import risk_factors

__all__ = [
    "compare",
    "coverage",
    "dose_response",
    "efficiency",
    "pathways",
    "risk_curves",
    "risk_factors",
    "shares",
]
