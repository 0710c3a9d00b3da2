"""Plots beside ``res.plot()``. Each draws on `ax`, or on a new figure, and returns the axes."""

from epiar.plots._figures import compare, coverage, efficiency, shares

__all__ = ["compare", "coverage", "efficiency", "shares"]
