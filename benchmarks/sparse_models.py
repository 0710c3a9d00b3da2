"""Small simulated studies for regression models, with their true measures.

A population of simulated people is analysed once through ``df.ar.adjusted``. Each study is then
some of its rows, which go through the same steps as in that call, from the design matrix on.
"""

import warnings
from dataclasses import dataclass
from itertools import islice, repeat

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from statsmodels.genmod import families

import epiar
from benchmarks.sparse_strata import Setting, Simulated, with_mean
from epiar._coverage.of_models import analysed_alike
from epiar._designs.models.observations import Rows

# People share a background of exposure within matched sets, and one of risk too within clusters.
_BACKGROUNDS, _EACH = 40, 500
_CLUSTERS = 30
_FAMILIES = {
    "logit": families.Binomial(),
    "probit": families.Binomial(families.links.Probit()),
    "cloglog": families.Binomial(families.links.CLogLog()),
    "log": families.Binomial(families.links.Log()),
    "poisson": families.Poisson(),
}


@dataclass(frozen=True)
class Model:
    design: str
    #: binary, interaction, levels, dose, joint, continuous, cap or subgroup.
    exposure: str = "binary"
    family: str = "logit"
    #: person_time, weights, clusters or several_cases.
    sampling: str | None = None

    def __call__(self, setting: Setting, count: int, rng: np.random.Generator) -> Simulated:
        people, terms, keywords = self._people(setting, rng)
        if self.design == "cohort":
            truth = self._add_risks(people, setting)
        else:
            people["mean"] = np.exp(people.effect + people.baseline)
            people["at_reference"] = people["mean"] * np.exp(-people.removed)
            truth = {"odds_ratio": setting.ratio}
        group = people[people.z2 == 1] if self.exposure == "subgroup" else people
        cases, avoided = group["mean"].sum(), (group["mean"] - group.at_reference).sum()
        exposed = group["mean"][group.exposed].sum()
        truth |= {
            "paf": avoided / cases,
            "par": avoided / len(group),
            "ratio_in_exposed": exposed / (exposed - avoided),
            "case_exposure": exposed / cases,
        }

        result = self._analysed(people, terms, keywords)
        sample, formula = result._sample, result._fit.formula()
        draws = (self._draw(people, setting, rng) for _ in repeat(None))
        in_group = people.exposed.to_numpy() & people.index.isin(group.index)
        truth = {measure: value for measure, value in truth.items() if measure in sample.measures}
        exposed = np.mean([in_group[rows.source].sum() for rows in islice(draws, 500)])
        studies = (analysed_alike(sample, formula, rows) for rows in draws)
        if self.family == "log":  # which is refused if its best fit has a risk of 1
            studies = filter(None, studies)
        return Simulated(truth, islice(studies, count), exposed)

    def _people(self, setting: Setting, rng: np.random.Generator) -> tuple[pd.DataFrame, str, dict]:
        """With each one's `effect` of exposure, and the part of it that is `removed`."""
        size, log_ratio = _BACKGROUNDS * _EACH, np.log(setting.ratio)
        z = np.array([rng.normal(size=size), rng.random(size) < 0.4, rng.random(size) < 0.2])
        if self.family in ("log", "poisson") and self.sampling is None:
            z[0] = np.clip(z[0], -1, 1)  # or some risks would pass 1
        shared = self.design == "matched" or self.sampling == "clusters"
        background = np.repeat(np.linspace(-1.2, 1.2, _BACKGROUNDS), _EACH) * shared
        leaning = 0.5 * (z[0] + z[1]) + background
        x, w = 1.0 * (rng.random((2, size)) < with_mean(leaning, setting.exposed))
        terms, keywords, effect, removed = "x", {"exposure": "x"}, log_ratio * x, None
        if self.exposure in ("interaction", "subgroup"):
            terms, effect = "x * z2", effect * (0.75 + 0.5 * z[1])
            keywords |= {"subgroups": "z2"} if self.exposure == "subgroup" else {}
        elif self.exposure in ("levels", "dose"):
            x = x * rng.integers(1, 3 if self.exposure == "levels" else 5, size)
            terms, effect = (
                "C(x)" if self.exposure == "levels" else "x",
                log_ratio * x / x[x > 0].mean(),
            )
            keywords["reference"] = 0
        elif self.exposure == "joint":
            terms, keywords, effect = "x + w", {"exposure": ["x", "w"]}, effect + log_ratio * w / 2
        elif self.exposure in ("continuous", "cap"):
            x = 0.6 * leaning + 0.9 * rng.normal(size=size)
            limit = np.quantile(x, 0.1 if self.exposure == "continuous" else 1 - setting.exposed)
            effect, removed = log_ratio / 2 * x, log_ratio / 2 * (x - limit)
            keywords["reference"] = limit
            if self.exposure == "cap":
                removed = removed * (x > limit)
                keywords = {"scenario": lambda d: d.assign(x=d.x.clip(upper=limit))}
        exposed = (x + w > 0 if self.exposure == "joint" else x != 0) & (
            self.exposure != "cap" or x > limit
        )

        baseline = 0.5 * z[: setting.covariates].sum(axis=0)
        if self.sampling == "clusters":
            # Symmetric about the middle, so that it does not confound the exposure.
            half = rng.permutation(np.linspace(-0.9, 0.9, _BACKGROUNDS // 2))
            baseline += np.repeat([*half, *half[::-1]], _EACH)
        people = pd.DataFrame(
            {"x": x, "w": w, "z1": z[0], "z2": z[1], "z3": z[2], "exposed": exposed}
        )
        people = people.assign(
            baseline=baseline, effect=effect, removed=effect if removed is None else removed
        )
        people["time"] = rng.uniform(0.2, 1.8, size) if self.sampling == "person_time" else 1.0
        people["weight"] = np.exp(
            0.5 * rng.normal(size=size) - 0.5 * exposed * (self.sampling == "weights")
        )
        covariates = ["z1", "z2", "z3"][: setting.covariates]
        return people, " + ".join([terms, *covariates]), keywords

    def _add_risks(self, people: pd.DataFrame, setting: Setting) -> dict[str, float]:
        link, linear = _FAMILIES[self.family].link, people.effect + people.baseline
        scale = 0.55 if self.family == "probit" else 1.0

        def mean(shift: float, change: np.ndarray | float = 0.0) -> np.ndarray:
            return (
                link.inverse(scale * (shift + linear + change).to_numpy()) * people.time.to_numpy()
            )

        shift = brentq(lambda t: mean(t).mean() - setting.risk, -20, 5)
        if self.family in ("log", "poisson") and self.sampling is None:
            shift = min(shift, np.log(0.8) - linear.max())
        people["mean"], people["at_reference"] = mean(shift), mean(shift, -people.removed)
        if self.exposure not in ("binary", "interaction"):
            return {}
        each = np.log(setting.ratio) * (
            0.75 + 0.5 * people.z2 if self.exposure == "interaction" else 1
        )
        everybody, nobody = mean(shift, each - people.effect).sum(), people.at_reference.sum()
        ratio, difference = everybody / nobody, (everybody - nobody) / people.time.sum()
        kind = "rate" if self.sampling == "person_time" else "risk"
        return {f"{kind}_ratio": ratio, f"{kind}_difference": difference}

    def _analysed(self, people: pd.DataFrame, terms: str, keywords: dict) -> epiar.ModelResult:
        """The outcomes here are arbitrary, as only the formula and the contrast are kept."""
        frame = people.assign(y=np.arange(len(people)) % 4 == 0, set=np.arange(len(people)) // 4)
        keywords = keywords | {"design": self.design, "family": _FAMILIES[self.family]}
        keywords |= {"groups": "set"} if self.design == "matched" else {}
        keywords |= {"person_time": "time"} if self.sampling == "person_time" else {}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", epiar.EpiarWarning)
            result = frame.ar.adjusted(f"y ~ {terms}", **keywords)
        return result[1] if self.exposure == "subgroup" else result

    def _draw(self, people: pd.DataFrame, setting: Setting, rng: np.random.Generator) -> Rows:
        means = people["mean"].to_numpy()
        cases = setting.cases
        if self.exposure == "subgroup":
            cases = round(cases * means.sum() / (means @ people.z2.to_numpy()))
        if self.design == "cohort":
            return self._cohort(people, means, round(cases / means.mean()), rng)
        if self.design == "case_control":
            controls = rng.integers(len(means), size=cases * setting.controls)
            source = np.concatenate([_in_proportion(means, cases, rng), controls])
            return Rows(1.0 * (np.arange(len(source)) < cases), source=source)
        each = 3 if self.sampling == "several_cases" else 1
        homes = _in_proportion(means, -(-cases // each), rng)[:, None] // _EACH
        below = np.concatenate([[0], np.cumsum(means)])
        first, last = below[homes * _EACH], below[(homes + 1) * _EACH]
        ill = np.searchsorted(below, first + (last - first) * rng.random((len(homes), each))) - 1
        well = homes * _EACH + rng.integers(_EACH, size=(len(homes), each * setting.controls))
        source = np.hstack([ill, well])
        groups, place = np.indices(source.shape).reshape(2, -1)
        return Rows(1.0 * (place < each), groups=groups, source=source.ravel())

    def _cohort(
        self, people: pd.DataFrame, means: np.ndarray, size: int, rng: np.random.Generator
    ) -> Rows:
        source, extras = rng.integers(len(means), size=size), {}
        if self.sampling == "weights":
            source = _in_proportion(1 / people.weight.to_numpy(), size, rng)
            extras["weights"] = people.weight.to_numpy()[source]
        if self.sampling == "clusters":
            extras["clusters"] = np.arange(size) % _CLUSTERS
            source = (
                rng.integers(_BACKGROUNDS, size=_CLUSTERS)[extras["clusters"]] * _EACH
                + source % _EACH
            )
        if self.sampling == "person_time":
            offset = np.log(people.time.to_numpy()[source])
            return Rows(1.0 * rng.poisson(means[source]), offset=offset, source=source)
        return Rows(1.0 * (rng.random(size) < means[source]), source=source, **extras)


def _in_proportion(sizes: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    below = np.cumsum(sizes)
    return np.searchsorted(below, below[-1] * rng.random(count))
