"""Slow, plain implementations that share no code with the package."""

import warnings

import numpy as np
from scipy import optimize, special, stats

Z = stats.norm.isf(0.025)


def constrained_statistic(counts, margins, constraint, starts=6):
    """Pearson's X² at the maximum-likelihood fit with `constraint(probabilities) == 0`.

    `margins` lists the flat positions of each multinomial sample. A general-purpose optimiser
    runs from several starts, and the best fit wins.
    """
    counts = np.asarray(counts, dtype=float).ravel()
    totals = np.zeros(counts.size)
    for cells in margins:
        totals[cells] = counts[cells].sum()
    conditions = [{"type": "eq", "fun": constraint}]
    conditions += [{"type": "eq", "fun": lambda p, c=c: p[c].sum() - 1} for c in margins]
    rng, best = np.random.default_rng(0), None
    for start in range(5 * starts):
        if start >= starts and best is not None:
            break
        guess = counts + (0.5 if start == 0 else rng.exponential(start, counts.size))
        for cells in margins:
            guess[cells] /= guess[cells].sum()
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            fit = optimize.minimize(
                lambda p: -special.xlogy(counts, p).sum() / counts.sum(),
                guess,
                jac=lambda p: -counts / p / counts.sum(),
                bounds=[(1e-11, 1)] * counts.size,
                constraints=conditions,
                method="SLSQP",
                options={"ftol": 1e-14, "maxiter": 400},
            )
        feasible = max(abs(each["fun"](fit.x)) for each in conditions) < 1e-8
        if feasible and (best is None or fit.fun < best.fun - 1e-12):
            best = fit
    expected = best.x * totals
    return ((counts - expected) ** 2 / expected).sum()


def numerical_covariance(function, counts, margins):
    """The delta method by central differences, with multinomial covariances."""
    counts = np.asarray(counts, dtype=float).ravel()
    covariance = np.zeros((counts.size, counts.size))
    for cells in margins:
        n = counts[cells]
        covariance[np.ix_(cells, cells)] = np.diag(n) - np.outer(n, n) / n.sum()
    steps = 1e-5 * np.eye(counts.size)
    slopes = np.array([np.subtract(function(counts + h), function(counts - h)) for h in steps])
    return slopes.T @ covariance @ slopes / 2e-5**2


def _fitted_risk(x1, n1, x0, n0, value, measure):
    """The unexposed risk that maximises the likelihood, by bisection on its slope."""
    ratio = measure == "risk_ratio"
    first, last = (0, min(1, 1 / value)) if ratio else (max(0, -value), min(1, 1 - value))
    low, high = np.full(np.broadcast(x1, x0).shape, float(first)), last
    for _ in range(36):
        p0 = (low + high) / 2
        p1 = p0 * value if ratio else p0 + value
        slope = (x1 - n1 * p1) / (p1 * (1 - p1)) * (value if ratio else 1)
        rising = slope + (x0 - n0 * p0) / (p0 * (1 - p0)) > 0
        low, high = np.where(rising, p0, low), np.where(rising, high, p0)
    return p0, p1, first, last


def exact_p_value(x1, n1, x0, n0, value, measure, nuisance_points=1000):
    """The largest chance of a score statistic as high as the observed one, over every table."""
    y1, y0 = np.arange(n1 + 1)[:, None], np.arange(n0 + 1)
    p0, p1, first, last = _fitted_risk(y1, n1, y0, n0, value, measure)
    scale, shift = (value, 0) if measure == "risk_ratio" else (1, value)
    variance = p1 * (1 - p1) / n1 + scale**2 * p0 * (1 - p0) / n0
    score = (y1 / n1 - scale * y0 / n0 - shift) / np.sqrt(np.maximum(variance, 1e-200))
    extreme = score >= score[x1, x0] - 1e-8
    risks = np.linspace(first, last, nuisance_points)[:, None]
    exposed = stats.binom.pmf(y1.T, n1, np.clip(risks * scale + shift, 0, 1))
    return ((exposed @ extreme) * stats.binom.pmf(y0, n0, risks)).sum(axis=1).max()


def exact_lower(x1, n1, x0, n0, measure="risk_difference", alpha=0.05, points=200):
    """Scan inwards for the first value kept, then bisect."""
    ratio = measure == "risk_ratio"
    grid = np.geomspace(1e-4, 100, points) if ratio else np.linspace(-0.9999, 0.9999, points)
    low = high = grid[0]
    for value in grid:
        low, high = high, value
        if exact_p_value(x1, n1, x0, n0, high, measure) > alpha / 2:
            break
    for _ in range(16):
        middle = (low + high) / 2
        kept = exact_p_value(x1, n1, x0, n0, middle, measure) > alpha / 2
        low, high = (low, middle) if kept else (middle, high)
    return high


def exact_difference(x1, n1, x0, n0):
    return exact_lower(x1, n1, x0, n0), -exact_lower(x0, n0, x1, n1)


def lui_coverage(odds_ratio, case_exposure, p12, n):
    """Coverage and mean length of Lui's five intervals, summed over every table of n pairs."""
    n11, n12, n21 = np.nonzero(np.indices((n + 1,) * 3, dtype=np.int16).sum(axis=0) <= n)
    counts = np.array([n11, n12, n21, n - n11 - n12 - n21], dtype=float)
    p21 = p12 / odds_ratio
    cells = np.array([case_exposure - p12, p12, p21, 1 - case_exposure - p21])[:, None]
    terms = special.xlogy(counts, cells) - special.gammaln(counts + 1)
    mass = np.exp(special.gammaln(n + 1) + terms.sum(axis=0))
    a, b, c, _ = np.where((counts == 0).any(axis=0), (counts + 0.5) / (n + 2), counts / n)
    paf = (a + b) * (b - c) / b
    moment = ((b - c) ** 2 * a + (b**2 + c * a) ** 2 / b + (a + b) ** 2 * c) / b**2
    half = Z * np.sqrt((moment - paf**2) / n) * np.array([[-1], [1]])
    lead = 1 + Z**2 / n
    root = np.sqrt(paf**2 - lead * (paf**2 - Z**2 * moment / n)) * np.array([[-1], [1]])
    with np.errstate(all="ignore"):
        positive = np.where(paf > 0, paf, np.nan)
        intervals = {
            "wald": paf + half,
            "log": positive * np.exp(half / paf),
            "logit": special.expit(special.logit(positive) + half / (paf * (1 - paf))),
            "log_complement": 1 - (1 - paf) * np.exp(-half / (1 - paf)),
            "quadratic": (paf + root) / lead,
        }
    truth, found = case_exposure * (1 - 1 / odds_ratio), {}
    for name, limits in intervals.items():
        low, high = np.minimum(limits, 1)
        weight = np.where(np.isnan(low), 0, mass)
        weight /= weight.sum()
        found[name] = (
            weight @ ((low <= truth) & (truth <= high)),
            weight @ np.nan_to_num(high - low),
        )
    return found
