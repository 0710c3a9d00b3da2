"""Rubin's rules: one estimate and covariance from those of several imputed copies of a study."""

from typing import NamedTuple

import numpy as np
from scipy import special

from epiar._core.arrays import quietly
from epiar._core.checks import Array

_FEWEST_IMPUTATIONS = 5
# How much a standard error may vary, relative to itself, from one set of imputations to the next.
_TOLERATED_NOISE = 0.05


class Combined(NamedTuple):
    """Each field has an entry for each quantity, NaN if any imputation lacks what it needs."""

    mean: Array
    covariance: Array
    #: The part of each variance that lies between the imputations.
    between: Array
    df: Array
    #: The fraction of missing information.
    fmi: Array
    #: The standard error of the mean over further sets of as many imputations.
    mc_error: Array
    #: Rubin's (1 + 1 / m) B: what the imputations add to each variance.
    added: Array


@quietly
def combine(values: Array, covariances: Array, complete_df: float) -> Combined:
    """From `values` of shape (imputations, k), and `covariances` of shape (imputations, k, k)."""
    count = len(values)
    values = np.where(np.isfinite(values), values, np.nan)
    shifted = values - values[0]  # so that equal values have no spread at all
    deviations = shifted - shifted.mean(axis=0)
    between_copies = (deviations[:, :, None] * deviations[:, None]).sum(axis=0) / (count - 1)
    added = (1 + 1 / count) * between_copies
    covariance = covariances.mean(axis=0) + added
    between = np.diag(added) / np.diag(covariance)
    # Barnard and Rubin's, as reciprocals so that either part may be infinite.
    observed = complete_df * (1 - 2 / (complete_df + 3)) * (1 - between)
    df = 1 / (between**2 / (count - 1) + 1 / observed)
    fmi = between + (1 - between) * 2 / (df + 3)
    mc_error = np.sqrt(np.diag(between_copies) / count)
    return Combined(values.mean(axis=0), covariance, between, df, fmi, mc_error, np.diag(added))


@quietly
def weights_for_parts(wholes: Array) -> Array:
    """Weights under which the mean of some fractions equals their mean on the scale log(1 - x).

    Parts that sum to the whole in each imputation then sum to the pooled whole. With d the
    deviation of log(1 - x) from its mean, a weight d / (exp(d) - 1) turns the deviation of x into
    a multiple of d, and those sum to 0. Unlike rescaling the parts, this holds at a whole of 0.
    """
    logs = np.log1p(-wholes)
    weights = 1 / special.exprel(logs - logs.mean())
    return weights / weights.sum()


def imputations_needed(between: float) -> int:
    """With m, a standard error varies by about between / sqrt(2 (m - 1)) of itself."""
    return max(_FEWEST_IMPUTATIONS, int(np.ceil(1 + (between / _TOLERATED_NOISE) ** 2 / 2)))
