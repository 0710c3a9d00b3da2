"""The calls that compare a collection's members."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from itertools import combinations
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from pandas.api.types import is_hashable

from epiar._core import words
from epiar._core.errors import InputError, unknown
from epiar._core.progress import watched
from epiar._intervals.inference import as_names
from epiar._results.comparisons import Comparison, Studies
from epiar._results.frames import as_levels, labelled_index
from epiar._results.result import Result

Held = TypeVar("Held", bound=Result, covariant=True)


class Compared(Mapping[Hashable, Held]):
    _names: list[str]
    _studies: Studies

    @watched("Comparing")
    def contrast(
        self,
        reference: Hashable = None,
        measure: str | None = None,
        *,
        alpha: float = 0.05,
        method: str | None = None,
        within: str | Sequence[str] | None = None,
        independent: bool = False,
    ) -> pd.DataFrame:
        """The difference between members, with its interval and p-value.

        It allows for whatever the members share: a model, people, clusters, a survey's units,
        imputations or published figures.

        Parameters
        ----------
        reference : label, optional
            The member that is subtracted from each of the others. By default every pair is given.
        measure : str, optional
            By default the attributable fraction. For a ratio, such as ``"risk_ratio"``, the
            contrast is the first member's over the second's.
        alpha : float
            0.05 for 95% limits.
        method : {"mover", "wald"}, optional
            The default, ``mover``, combines each member's own default limits, and so keeps their
            shape in small samples. ``wald`` gives the estimate ± z standard errors, on the log
            scale for a ratio.
        within : str or list of str, optional
            For labels with several parts: compare only members that agree in these, as in
            ``by_sex.by_exposure().contrast(within="exposure")``. `reference` is then the rest of a
            label.
        independent : bool
            For a collection that you built: state that its results come from different people.

        Returns
        -------
        DataFrame
            Indexed by any names in `within`, then ``first`` and ``second``. The estimate is the
            first less the second. It has the columns of `summary_frame`, and ``pvalue``, which is
            under `alpha` exactly when the interval excludes no difference. The p-values are not
            adjusted for the number of pairs.

        Raises
        ------
        NotEstimableError
            For a collection that you built, without ``independent=True``.

        Warns
        -----
        EpiarWarning
            If a pair has no interval, or an empty cell leaves its correlation unknown.

        See Also
        --------
        homogeneity : One test for all the members.

        Notes
        -----
        Two fractions can differ because the exposure is more common in one group, or because its
        effect is stronger there. Contrast a ratio to ask about the effect alone. ``mover`` follows
        Zou and Donner (2008). After `epiar.pool`, the difference is taken in each imputation and
        then pooled, so it is close to the difference of the pooled estimates but not equal to it.

        Examples
        --------
        >>> import epiar
        >>> heart, factors = epiar.datasets.load("heart"), ["smoking", "hypertension"]
        >>> formula = "case ~ smoking + hypertension"
        >>> joint = heart.ar.adjusted(formula, factors, design="case_control")
        >>> found = joint.by_exposure().contrast().loc["smoking", "hypertension"]
        >>> print(f"{found.estimate:.2f} ({found.ci_lower:.2f} to {found.ci_upper:.2f})")
        0.23 (0.01 to 0.43)
        """
        names, sets = self._sets_within(within)
        if isinstance(reference, list):
            reference = tuple(reference)
        if not is_hashable(reference):
            raise InputError("reference= takes the label of one member, such as 'men'.")
        pairs, labels = [], []
        for fixed, members in sets.items():
            chosen: Any = combinations(members, 2)
            if reference is not None:
                chosen = [
                    (x, reference) for x in members if x != reference and reference in members
                ]
            for first, second in chosen:
                pairs.append((members[first], members[second]))
                labels.append((*fixed, first, second))
        if not pairs:
            raise unknown("reference", reference, {x: None for each in sets.values() for x in each})
        comparison = Comparison(self, self._studies, measure, independent)
        firsts, seconds = np.transpose(pairs)
        frame = comparison.contrasts(firsts, seconds, alpha, method)
        return frame.set_axis(pd.MultiIndex.from_tuples(labels, names=[*names, "first", "second"]))

    @watched("Comparing")
    def homogeneity(
        self,
        measure: str | None = None,
        *,
        method: str | None = None,
        within: str | Sequence[str] | None = None,
        independent: bool = False,
    ) -> pd.Series | pd.DataFrame:
        """One test that a measure is the same in all the members.

        It is a Wald test with the covariance of `cov_params`.

        Parameters
        ----------
        measure : str, optional
            By default the attributable fraction.
        method : {"log_complement", "wald"}, optional
            The scale of the test. For a fraction the default is ``log_complement``, which compares
            log(1 - fraction). ``wald`` compares fractions as they are, and rejects too often in
            small groups. Ratios are compared as logarithms.
        within : str or list of str, optional
            For labels with several parts: one test for each value of these.
        independent : bool
            As in `contrast`.

        Returns
        -------
        Series, or with `within` a DataFrame with a row for each test
            ``statistic``, which is chi-squared on ``df`` degrees of freedom, and ``pvalue``. With
            clusters, a survey or imputations, the p-value comes from an F distribution instead.

        Raises
        ------
        NotEstimableError
            For a collection that you built, without ``independent=True``.

        Warns
        -----
        EpiarWarning
            If a member that could not be fitted is left out, or if an empty cell leaves no test.

        See Also
        --------
        contrast : The difference between each pair. For two members, prefer its p-value.

        Examples
        --------
        >>> import epiar
        >>> df = epiar.datasets.load("heart_by_age")
        >>> by_age = df.ar.case_control("case", "smoking", by="age")
        >>> by_age.homogeneity().round(2).tolist()
        [1.69, 3.0, 0.64]
        """
        names, sets = self._sets_within(within)
        comparison = Comparison(self, self._studies, measure, independent)
        rows = [comparison.homogeneity(np.array(list(x.values())), method) for x in sets.values()]
        columns = ["statistic", "df", "pvalue"]
        if not names:
            return pd.Series(rows[0], columns, dtype=float)
        keys = [fixed if len(names) > 1 else fixed[0] for fixed in sets]
        return pd.DataFrame(rows, labelled_index(keys, names), columns, dtype=float)

    @watched("Comparing")
    def cov_params(self, measure: str | None = None, *, independent: bool = False) -> pd.DataFrame:
        """The covariance of one measure between the members.

        Parameters
        ----------
        measure : str, optional
            By default the attributable fraction.
        independent : bool
            As in `contrast`.

        Returns
        -------
        DataFrame
            With a row and a column for each member. Its diagonal holds the squares of `bse`, and it
            is NaN for a member that has no standard error. After `epiar.pool` it follows Rubin's
            rules on the scale of `contrast`, so its diagonal is only close to those squares.

        Examples
        --------
        >>> import epiar
        >>> heart, factors = epiar.datasets.load("heart"), ["smoking", "hypertension"]
        >>> heart.ar.screen("case", factors, design="case_control").cov_params().round(4)
        exposure      smoking  hypertension
        exposure
        smoking        0.0071        0.0001
        hypertension   0.0001        0.0045
        """
        index = labelled_index(list(self), self._names)
        comparison = Comparison(self, self._studies, measure, independent)
        return pd.DataFrame(comparison.covariance(), index, index)

    def _sets_within(
        self, within: str | Sequence[str] | None
    ) -> tuple[list[str], dict[tuple[Hashable, ...], dict[Hashable, int]]]:
        """The names in `within`; and by their values, the members' positions by what is left."""
        names, count = [] if within is None else as_names(within), len(self._names)
        for name in set(names) - set(self._names):
            raise unknown("name in within=", name, self._names)
        fixed = [self._names.index(name) for name in names]
        sets: dict[tuple[Hashable, ...], dict[Hashable, int]] = {}
        for position, key in enumerate(self):
            parts = as_levels(key, count)
            rest = tuple(part for i, part in enumerate(parts) if i not in fixed)
            members = sets.setdefault(tuple(parts[i] for i in fixed), {})
            members[rest[0] if len(rest) == 1 else rest] = position
        if not (sets := {key: members for key, members in sets.items() if len(members) > 1}):
            raise InputError(
                "A comparison needs two or more results"
                + (f" with the same {words.listing(names)}." if names else f"; got {len(self)}.")
            )
        return names, sets
