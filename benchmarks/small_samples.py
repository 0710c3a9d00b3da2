"""Sparse surveys, pooled results, overdispersed counts and the doubly robust fraction.

``python -m benchmarks.small_samples [studies] [part ...]`` prints the coverage of the paf's default
interval in simulated studies, beside that of the Wald-type one, and the ratio of their lengths.
"""

import sys
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, logit

import epiar
from benchmarks.weighted_coverage import beside_wald, summed_up

#: From a random generator to the analyses of one study, by name.
Study = Callable[[Any], dict[str, Callable[[], Any]]]
Setting = tuple[tuple[Any, ...], Study, float]

_OWN_SHARE = "table, for its own share exposed"
_PEOPLE, _UNITS = 2000, 30
_SPARSE = [(100, 0.05, 1), (100, 0.05, 3), (40, 0.3, 2), (40, 0.05, 1), (100, 0.7, 3)]


def _paf(exposed: float, ratio: float) -> float:
    return 1 - 1 / (1 + exposed * (ratio - 1))


def _people(rng: Any, cases: int, exposed: float, ratio: float) -> pd.DataFrame:
    x = rng.binomial(1, exposed, _PEOPLE)
    risk = cases / _PEOPLE * (1 - _paf(exposed, ratio)) * ratio**x
    time = rng.exponential(-1 / np.log1p(-risk))
    z = rng.normal(size=_PEOPLE)
    return pd.DataFrame({"x": x, "z": z, "y": 1 * (time < 1), "t": time.clip(max=1)})


def _survey(rng: Any, *setting: Any) -> dict[str, Callable[[], Any]]:
    unit, w = np.arange(_PEOPLE) % _UNITS, rng.lognormal(0, 0.7, _PEOPLE)
    left_out = {
        f"r{i}": w * np.where(unit // 2 == i, 2 * (unit % 2), 1) for i in range(_UNITS // 2)
    }
    df = _people(rng, *setting).assign(w=w, unit=unit, stratum=unit // 2, **left_out)
    units = epiar.Survey("w", strata="stratum", cluster="unit")
    jackknife = epiar.Survey("w", replicates=list(left_out), scale=1, df=_UNITS // 2)
    return {
        "table": lambda: df.ar.cross_sectional("y", "x", survey=units),
        "logistic model": lambda: df.ar.adjusted("y ~ x + z", "x", design="cohort", survey=units),
        "Cox model": lambda: df.ar.survival("y ~ x + z", "x", time="t", survey=units).at(1),
        "table, replicate weights": lambda: df.ar.cross_sectional("y", "x", survey=jackknife),
    }


def _imputed(rng: Any, *setting: Any) -> dict[str, Callable[[], Any]]:
    """A fifth of the exposures are missing, and are drawn from their posterior."""
    df, missing, copies = _people(rng, *setting), rng.random(_PEOPLE) < 0.2, []
    seen = pd.crosstab(df.y[~missing], df.x[~missing]).reindex(columns=[0, 1], fill_value=0)
    for _ in range(5):
        chances = rng.beta(seen[1] + 0.5, seen[0] + 0.5)[df.y]
        copies.append(df.assign(x=np.where(missing, rng.binomial(1, chances), df.x)))
    return {
        "table": lambda: epiar.pool([each.ar.cohort("y", "x") for each in copies]),
        "logistic model": lambda: epiar.pool(
            [each.ar.adjusted("y ~ x + z", "x", design="cohort") for each in copies]
        ),
    }


def _counts(rng: Any, people: int, exposed: float, shape: float) -> dict[str, Callable[[], Any]]:
    x, t = rng.binomial(1, exposed, people), rng.uniform(1, 3, people)
    k = rng.poisson(0.6 * rng.gamma(shape, 1 / shape, people) * 2.0**x * t)
    df = pd.DataFrame({"x": x, "t": t, "k": k, "z": rng.binomial(1, 0.5, people)})
    return {
        "table": lambda: df.ar.cohort("k", "x", person_time="t"),
        _OWN_SHARE: lambda: df.ar.cohort("k", "x", person_time="t"),
        "strata": lambda: df.ar.cohort("k", "x", person_time="t", strata="z"),
        "Poisson model": lambda: df.ar.adjusted("k ~ x + z", "x", design="cohort", person_time="t"),
    }


def _risk(x: Any, z: Any) -> Any:
    return expit(logit(0.1) + 0.7 * x + 0.3 * z + 0.4 * z**2)


def _exposed(z: Any) -> Any:
    return expit(-1 + 0.3 * z + 0.5 * z**2)


def _curved(rng: Any, people: int) -> dict[str, Callable[[], Any]]:
    z = rng.uniform(-2, 2, people)
    x = rng.binomial(1, _exposed(z))
    df = pd.DataFrame({"x": x, "z": z, "y": rng.binomial(1, _risk(x, z))})
    right, wrong = "z + I(z**2)", "z"
    terms = {
        "both right": (right, right),
        "outcome's right": (right, wrong),
        "propensity right": (wrong, right),
        "both wrong": (wrong, wrong),
    }
    return {
        name: partial(df.ar.adjusted, f"y ~ x + {outcome}", "x", design="cohort", propensity=other)
        for name, (outcome, other) in terms.items()
    }


def _with(function: Callable[..., Any], setting: tuple[Any, ...]) -> Study:
    return lambda rng: function(rng, *setting)


def settings(part: str) -> Iterator[Setting]:
    if part in ("surveys", "pooled"):
        for each in _SPARSE:
            yield each, _with(_survey if part == "surveys" else _imputed, each), _paf(*each[1:])
    elif part == "counts":
        for each in product((60, 120, 400), (0.15, 0.3), (0.7, 2)):
            yield each, _with(_counts, each), _paf(each[1], 2)
    else:
        z = np.linspace(-2, 2, 100_001)
        observed = _exposed(z) * _risk(1, z) + (1 - _exposed(z)) * _risk(0, z)
        for people in (500, 2000):
            yield (people,), _with(_curved, (people,)), 1 - _risk(0, z).sum() / observed.sum()


def simulate(study: Study, truth: float, count: int) -> pd.DataFrame:
    """A missing interval counts as a miss."""
    rng, rows = np.random.default_rng(2026), []
    for _ in range(count):
        for name, analyse in study(rng).items():
            try:
                res = analyse()
            except epiar.NotEstimableError:
                rows.append((name, False, False, np.nan))
                continue
            wald = "rubin" if isinstance(res, epiar.PooledResult) else "log_complement"
            if name == _OWN_SHARE:
                time = res.table.iloc[:, 1]
                target = _paf(time.iloc[0] / time.sum(), 2)
            else:
                target = truth
            rows.append((name, *beside_wald(res, target, wald)))
    return summed_up(rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore", epiar.EpiarWarning)
    count = int(sys.argv[1]) if sys.argv[1:] else 1000
    for part in sys.argv[2:] or ("surveys", "pooled", "counts", "propensity"):
        found = {str(each): simulate(study, truth, count) for each, study, truth in settings(part)}
        table = pd.concat(found, names=[part])
        print(table.round(3).to_string())
        print(table.groupby("analysis").agg(["min", "max"]).round(3).to_string(), flush=True)
