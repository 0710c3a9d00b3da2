"""The wording of a burden from published figures."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterator, Mapping
from functools import partial

import numpy as np

from epiar._core import words
from epiar._designs.burden.sample import Burden
from epiar._records.burden.table import BurdenTable, firsts, kinds
from epiar._records.values.spelling import is_number
from epiar._report.burden import descriptions, parts
from epiar._report.burden.notes import burden_notes, joint_note
from epiar._report.section import Section
from epiar._report.sentences import Finding, alone, stated
from epiar._report.style import Style
from epiar._report.wording.base import Wording

#: A summary leaves out a breakdown with more lines than this.
_MOST_LINES = 20


def _counted(count: int, noun: str, plural: str = "") -> str:
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


class BurdenWording(Wording):
    sample: Burden

    @property
    def factors(self) -> list[Hashable]:
        return self.sample.table.factors_in_use

    @property
    def is_policy(self) -> bool:
        return self.sample.table.request.is_policy

    @property
    def formula(self) -> str:
        return "Miettinen's" if self.sample.table.request.among_cases else "Levin's"

    @property
    def _total(self) -> str:
        return words.count(self.sample.cases[0])

    @property
    def _cases_column(self) -> str:
        name = self.sample.table.request.cases
        return "" if is_number(name) else f" ({self.labels.name(name)})"

    def heading(self) -> str:
        return "Cases avoided at a target" if self.is_policy else "Burden from published figures"

    def plain_heading(self) -> str:
        return self.heading()

    def title(self, measure: str) -> str:
        avoided = {"paf": "Fraction of cases avoided (paf)", "attributable_cases": "Cases avoided"}
        return avoided[measure] if self.is_policy and measure in avoided else super().title(measure)

    def column_title(self, measure: str) -> str:
        return self.title(measure) if self.is_policy else super().column_title(measure)

    def shown(self) -> list[str]:
        protective = "pfp" in super().shown() and not self.is_policy
        return [*parts.MEASURES, *(["pfp"] if protective else [])]

    def headline(self) -> list[str]:
        return list(parts.MEASURES)

    def brief_counts(self) -> dict[str, str]:
        return {"All cases": self._total}

    def adjustment(self) -> str:
        return "adjusted as the published ratios were"

    def prevalence_in(self) -> str:
        among_cases = self.sample.table.request.among_cases
        return f"the published share of the {'cases' if among_cases else 'population'}"

    def joint_note(self) -> str:
        return f"Each factor is taken alone. {joint_note(self.sample.table).fact}"

    def _count(self, names: list[Hashable]) -> int:
        return len(self.sample.table.groups(names).labels) if names else 1

    def _estimates(self) -> str:
        rows = self.sample.table.rows
        on_curve, shared = np.isnan(rows.ratios[0]), rows.with_prevalence
        curves = rows.doses.curve[on_curve] if rows.doses is not None else []
        shares = self.sample.shares.count(shared) or len(np.unique(rows.share_id[shared]))
        counts = {
            "distinct ratio": len(
                np.unique(kinds(rows.ratio_id, *np.nan_to_num(rows.ratios))[~on_curve])
            ),
            "risk curve": len(np.unique(curves)),
            "distinct prevalence": shares,
        }
        return words.listing(_counted(n, noun) for noun, n in counts.items() if n) or "no ratios"

    def each_factor(self, describe: Callable[[BurdenTable, Hashable], str], form: str) -> str:
        """`form` sets a factor's name beside its description. Those with none are left out."""
        found = ((x, describe(self.sample.table, x)) for x in self.factors)
        return "; ".join(form.format(self.labels.name(x), text) for x, text in found if text)

    def policy(self) -> str:
        named = self.sample.table.request.factor is not None
        describe = partial(descriptions.policy, name=self.labels.name)
        return self.each_factor(describe, "{}: {}" if named else "{1}")

    def facts(self) -> list[tuple[str, str]]:
        table, request = self.sample.table, self.sample.table.request
        facts = [
            ("Formula", self.formula),
            ("Cases", f"{self._total} in all{self._cases_column}, taken as exact"),
        ]
        outcomes = [request.outcome] if request.outcome is not None else []
        for title, names in (("Strata", table.strata), ("Outcomes", outcomes)):
            if names:
                facts.append((title, f"{self._count(names):,}, by {words.listing(names)}"))
        if request.factor is not None:
            facts.append(("Factors", words.listing(self.factors, 12)))
        facts += [
            ("Dose", self.each_factor(descriptions.dose_reference, "{} {}")),
            ("Spread", self.each_factor(descriptions.spread, "{}: {}")),
            ("Target", self.policy() if self.is_policy else ""),
            ("Inputs", self._estimates()),
        ]
        return [(title, text) for title, text in facts if text]

    def breakdowns(self, alpha: float, most: int) -> Iterator[parts.Parts]:
        """Those with two to `most` parts, the most telling first."""
        table, factors = self.sample.table, len(self.factors)
        if 1 < factors <= most:
            yield parts.of_factors(table)
        short = [name for name in table.strata if 1 < self._count([name]) <= most]
        strata = table.strata if self._count(table.strata) <= most else short[:1]
        for names in (
            ([table.request.outcome] if table.request.outcome is not None else []),
            strata,
        ):
            if 1 < self._count(names) <= most:
                yield parts.of_cells(table, names, alpha)
        if factors < parts.count_levels(table) <= most:
            yield parts.of_levels(table)

    def sections_after(self, style: Style) -> list[Section]:
        sections, methods = [], dict.fromkeys(parts.MEASURES, "propagation")
        titles = ["Cases avoided", "Fraction"] if self.is_policy else ["Attributable cases", "paf"]
        for each in self.breakdowns(style.alpha, _MOST_LINES):
            frame = each.frame(methods, style.alpha)[["estimate", "ci_lower", "ci_upper"]]
            cells = [style.with_limits(str(measure), *row) for measure, *row in frame.itertuples()]
            rows = list(zip(map(words.label, each.labels), cells[::2], cells[1::2], strict=True))
            names = words.label(tuple(each.names))
            apart = len(self.factors) > 1 and self.sample.table.request.factor in each.names
            title = f"By {names}" + (", each factor alone" if apart else "")
            if self.sample.sources:
                title += ", with limits by propagation"
            sections.append(Section(title, [names, *titles], rows))
        return sections

    def notes(self) -> list[str]:
        return burden_notes(self.sample)

    def opening(self, lead: str = "It analysed") -> list[str]:
        table, request = self.sample.table, self.sample.table.request
        over = [_counted(self._count(table.strata), "stratum", "strata")] if table.strata else []
        if request.outcome is not None:
            over.append(_counted(self._count([request.outcome]), "outcome"))
        if not self.factors:
            return []
        against = "no exposure" if request.exposure is None else "the reference dose"
        if self.is_policy:
            against = f"a target ({self.policy()})"
        rows = table.rows.take(np.flatnonzero(~np.isnan(table.rows.ratios[0])))
        ratios, level = rows.ratios[0], kinds(rows.factor, rows.level * ~rows.dosed)
        differ = np.isin(level, level[ratios != ratios[firsts(level)][level]])
        # Those of several factors may be on different scales.
        one = differ.any() and not np.ptp(rows.factor[differ])
        span = f", from {ratios[differ].min():.3g} to {ratios[differ].max():.3g}" if one else ""
        return [
            f"This compares present exposure against {against} by {self.formula} formula"
            + (f", over {words.listing(over)}" if over else "")
            + f", from {self._estimates()}.",
            *([f"The ratios differ between rows{span}."] if differ.any() else []),
            *(
                ["The cases and fractions are those avoided at the target."]
                if self.is_policy
                else []
            ),
        ]

    def sentences(self, findings: Mapping[str, Finding], alpha: float) -> list[str]:
        cases, paf = findings["attributable_cases"], findings["paf"]
        if math.isnan(paf.value):
            return ["There are no cases to attribute."]
        if not self.factors:
            return ["There is no risk factor to attribute cases to."]

        def said(found: Finding, measure: str) -> str:
            return alone(found, measure) if math.isnan(found.low) else stated(found, measure, alpha)

        whole = f"the total of {self._total}{self._cases_column}"
        exposure = words.listing(map(self.labels.name, self.factors), 12)
        exposure += " together" if len(self.factors) > 1 else ""
        inconclusive = not math.isnan(paf.low) and not paf.excludes(0)
        if cases.value >= 0 or inconclusive:
            verb = "would be avoided" if self.is_policy else f"are attributable to {exposure}"
            text = f"Of {whole}, {said(cases, 'attributable_cases')} {verb}: {said(paf, 'paf')}."
        elif self.is_policy:
            added, share = said(cases.negated(), "attributable_cases"), said(paf.negated(), "paf")
            text = f"The target would add {added} to {whole}: a rise of {share}."
        else:
            text = (
                f"The finding is one of protection: without {exposure} there would be "
                f"{said(cases.negated(), 'attributable_cases')} more than {whole}, so "
                f"{said(findings['pfp'], 'pfp')} of those that would occur are prevented."
            )
        return [
            text,
            *(["The finding is inconclusive, as the limits include 0."] if inconclusive else []),
        ]
