"""The wording of a bias analysis, around that of the result which it corrects."""

from __future__ import annotations

import math
from collections.abc import Mapping

from epiar._core.phrases import Aside, Note
from epiar._core.words import confidence, listing
from epiar._designs.bias.biases import BY_OUTCOME, CELLS
from epiar._designs.bias.confounding import BY_EXPOSURE
from epiar._designs.bias.parameters import Accuracy, Pair
from epiar._designs.bias.sample import MANY_IMPOSSIBLE, Corrected
from epiar._designs.tables.table import Table
from epiar._intervals.inference import Inference
from epiar._report.labels import UserLabels
from epiar._report.section import Section
from epiar._report.sentences import Finding, stated
from epiar._report.style import Style
from epiar._report.wording.base import Wording

RATIO_FOR_RISKS = Note(
    "The odds ratio stands for the risk ratio here, which holds only for a rare outcome.",
    "For a common one, give an unmatched case-control study its outcome_prevalence=.",
)


def _in_groups(pair: Pair, groups: tuple[str, str]) -> str:
    if pair.is_shared:
        return str(pair.first)
    return " and ".join(f"{x} in the {group}" for x, group in zip(pair, groups, strict=True))


def _accuracy(accuracy: Accuracy, groups: tuple[str, str]) -> str:
    sensitivity, specificity = (_in_groups(each, groups) for each in accuracy)
    shared = "" if accuracy.is_differential else f", alike in the {' and the '.join(groups)}"
    return f"sensitivity {sensitivity}; specificity {specificity}{shared}"


def finding(inference: Inference, measure: str, alpha: float, method: str | None = None) -> Finding:
    limits = inference.limits(measure, method, alpha)
    return Finding(*map(float, (inference.value(measure), limits.low, limits.high)))


class BiasWording(Wording):
    sample: Corrected

    def __init__(self, inference: Inference, original: Wording):
        super().__init__(inference, original.reading)
        self.original = original

    def labelled(self, labels: UserLabels) -> BiasWording:
        found = super().labelled(labels)
        found.original = self.original.labelled(labels)
        return found

    def heading(self) -> str:
        return f"{self.original.heading()}: bias analysis"

    def plain_heading(self) -> str:
        return f"{self.original.plain_heading()}: bias analysis"

    def read_as(self) -> list[tuple[str, str]]:
        supposed = [(name, values) for name, (_, values) in self.supposed().items()]
        return [*self.original.read_as(), *(supposed or [("Bias", "none")])]

    def facts(self) -> list[tuple[str, str]]:
        analysed = [("Analysed", size)] if (size := self.size()) else []
        return [*self.read_as(), *analysed, ("Draws", self._draws())]

    def _draws(self) -> str:
        share = self.sample.impossible
        how_many = "none" if not share else "under 0.01%" if share < 1e-4 else f"{share:.2%}"
        return f"{self.sample.n_draws:,}, of which {how_many} were impossible"

    def supposed(self) -> dict[str, tuple[str, str]]:
        """By a short title, each bias in words and its parameters, in the order of correction."""
        biases, found = self.sample.biases, {}
        if biases.exposure.errs:
            sampled = self.sample.design in ("case_control", "matched")
            groups = ("cases", "controls") if sampled else BY_OUTCOME
            groups = ("events", "person-time") if self.original.has_rates else groups
            found["Exposure errors"] = "misclassified exposure", _accuracy(biases.exposure, groups)
        if biases.outcome.errs:
            found["Outcome errors"] = (
                "misclassified outcomes",
                _accuracy(biases.outcome, BY_EXPOSURE),
            )
        if biases.has_false_cases:
            found["False cases"] = (
                "false cases",
                f"positive predictive value {biases.case_ppv}",
            )
        if biases.selection:
            pairs = zip(biases.selection, CELLS, strict=True)
            chances = listing(f"{each} for {cell}" for each, cell in pairs)
            found["Selection"] = "selection", f"chances of {chances}"
        if biases.confounded:
            found["Confounding"] = self._confounder()
        return found

    def _confounder(self) -> tuple[str, str]:
        confounder = self.sample.biases.confounder
        ratio = str(confounder.ratio)
        if confounder.prevalence is not None:
            shares = _in_groups(confounder.prevalence, BY_EXPOSURE)
            return "an unmeasured confounder", f"risk ratio {ratio}; prevalence {shares}"
        if confounder.imbalance is not None:
            strengths = f"risk ratio up to {ratio}; imbalance up to {confounder.imbalance}"
            return "the worst case of an unmeasured confounder", strengths
        return "unmeasured confounding", f"bias factor {ratio}"

    def _allowed_for(self) -> str:
        return (
            listing(f"{what} ({values})" for what, values in self.supposed().values()) or "no bias"
        )

    def sections_after(self, style: Style) -> list[Section]:
        lines: dict[str, tuple[Inference, str | None]] = {
            "Uncorrected": (self.original.inference, None)
        }
        if self.sample.biases.uncertain or not self.sample.has_random_error:
            lines["Systematic error"] = self.inference, "systematic"
        if self.sample.has_random_error:
            lines["Total error"] = self.inference, None
        body = []
        for title, (inference, method) in lines.items():
            paf, afe = (finding(inference, x, style.alpha, method) for x in ("paf", "afe"))
            ratios = (1 / (1 - x) if x != 1 else math.inf for x in afe)
            body.append(
                [title, style.with_limits("paf", *paf), style.with_limits("risk_ratio", *ratios)]
            )
        title = f"Before and after correction ({confidence(style.alpha)} limits)"
        return [Section(title, ("", "paf", "Ratio"), body)]

    def cautions(self) -> list[str]:
        """The notes that are also worth a warning."""
        if (share := self.sample.impossible) <= MANY_IMPOSSIBLE:
            return []
        fact = (
            f"{share:.0%} of the draws were impossible, having a corrected count below 0 or a "
            "parameter out of its range, and were left out. So the limits hold only for the "
            "values that these data allow."
        )
        return [Note(fact, "Check that the parameters suit this study.")]

    def notes(self) -> list[str]:
        biases, notes = self.sample.biases, self.cautions()
        if biases.confounder.imbalance is not None:
            notes.append(
                "The correction for confounding is a bound: most such confounders do less."
            )
        original = self.original.sample
        alone = len(self.supposed()) == 1  # another correction could make these two untrue
        if (
            alone
            and isinstance(original, Table)
            and biases.exposure.errs
            and not biases.exposure.is_differential
        ):
            notes.append(
                "Errors in exposure that are alike in both groups change the fraction only through "
                "the sensitivity. The specificity changes the ratio and the share exposed."
            )
        if alone and biases.outcome.errs and not biases.outcome.is_differential:
            notes.append(
                "Errors in the outcome that are alike in both groups change the fraction only "
                "through the specificity."
            )
        if biases.has_false_cases:
            approximate = " For matched sets this is approximate." * (original.design == "matched")
            notes.append(f"False cases are taken to be exposed as the controls are.{approximate}")
        sampling = getattr(original, "sampling", None)
        rescaled = sampling and (sampling.outcome_prevalence or sampling.exposure_prevalence)
        if rescaled and biases.in_the_data:
            notes.append(
                "The prevalence that was given is taken to have the same errors as the study."
            )
        if biases.uncertain:
            notes.append(Aside("Each estimate is the median over the draws of the parameters."))
        return [*notes, *self._by_method_alone(), *self.original.notes()]

    def _by_method_alone(self) -> list[str]:
        before, after = (finding(x.inference, "paf", 0.05) for x in (self.original, self))
        weaker = before.value * after.value > 0 and abs(after.value) <= abs(before.value) + 1e-9
        if not (weaker and after.excludes(0) and before.low <= 0 <= before.high):
            return []
        return [
            "The corrected 95% interval excludes 0 and the uncorrected one does not, though the "
            "fraction is no larger. They come from different methods, so the evidence is "
            "borderline."
        ]

    def size(self) -> str:
        return self.original.size()

    def left_out(self, of_a_subgroup: bool | None = None) -> list[str]:
        return self.original.left_out(of_a_subgroup)

    def dropped(self) -> str:
        return self.original.dropped()

    def opening(self, lead: str = "It analysed") -> list[str]:
        return self.original.opening(lead)

    def adjustment(self) -> str:
        return f"{self.original.adjustment()}, and corrected for {self._allowed_for()}"

    def allowances(self) -> str:
        return self.original.allowances()

    def column_title(self, measure: str) -> str:
        return "Corrected fraction (paf)" if measure == "paf" else super().column_title(measure)

    def sentences(self, findings: Mapping[str, Finding], alpha: float) -> list[str]:
        before, after = finding(self.original.inference, "paf", alpha), findings["paf"]
        said = [
            "Before any correction for bias, the population attributable fraction of "
            f"{self.sides().exposure} is {stated(before, 'paf', alpha)}.",
            f"Allowing for {self._allowed_for()}, it is {stated(after, 'paf', alpha)}.",
        ]
        if not math.isnan(after.low) and not after.excludes(0):
            said.append("With such bias, the data also fit no effect.")
        elif after.excludes(0) and after.value * before.value < 0:
            said.append("Such bias would reverse the direction of the effect.")
        return [*said, f"The draws numbered {self._draws()}."]

    def assumptions(self) -> list[str]:
        said = (
            "This reads the corrected association as causal, which assumes that the bias "
            "parameters are right and that there is no other bias."
        )
        return [said, *self.original.assumptions()[1:]]

    def methods(self, alpha: float, title: str) -> list[str]:
        """For the Methods of a paper, after those of the uncorrected analysis."""
        biases = self.sample.biases
        said = [
            f"In a quantitative bias analysis (Fox, MacLehose and Lash 2021), we corrected for "
            f"{self._allowed_for()}{', in that order' * (len(self.supposed()) > 1)}."
        ]
        if biases.confounded:
            source = "" if biases.confounder.is_bare else " (Schlesselman 1978)"
            source = " (Ding and VanderWeele 2016)" if biases.confounder.imbalance else source
            said.append(
                f"The ratio among the exposed was divided by the bias factor{source}, and the "
                "share of cases exposed was left unchanged."
            )
        left_out = " and were left out" * bool(self.sample.impossible)
        of = "the data and of the parameters" if biases.uncertain else "the data"
        if not self.sample.has_random_error:
            of = "the parameters alone, with the published figures taken as exact"
        return [
            *said,
            f"The corrected {confidence(alpha)} limits were percentiles over random draws of {of}.",
            *["Each corrected estimate was the median over the parameters."]
            * bool(biases.uncertain),
            f"The draws{title and f' for {title}'} numbered {self._draws()}{left_out}.",
        ]
