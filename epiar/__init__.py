"""Attributable fractions with trustworthy intervals, for pandas and statsmodels."""

from epiar._errors import EpiarError, EpiarWarning, InputError, NotEstimableError

__version__ = "0.1.0"
__all__ = ["EpiarError", "EpiarWarning", "InputError", "NotEstimableError"]
