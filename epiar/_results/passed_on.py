"""The further analyses that a collection passes on to its members, and stacks."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from epiar._core import words
from epiar._core.errors import InputError, NotEstimableError, filtered_warnings, warn
from epiar._core.progress import progress, watched
from epiar._report.several import said_once
from epiar._results.compared import Compared, Held
from epiar._results.failed import FailedFit
from epiar._results.frames import labelled_index, with_notes
from epiar._results.result import Result

if TYPE_CHECKING:
    from epiar._results.collection import ResultCollection


class PassedOn(Compared[Held]):
    @property
    def _counted(self) -> str:
        """What a progress bar counts."""
        return f"Results by {words.listing(self._names)}"

    def coefficients(self, alpha: float = 0.05, *, exponentiate: bool = False) -> pd.DataFrame:
        """The coefficients of each result's model, as `Result.coefficients` gives them.

        Parameters
        ----------
        alpha : float
            0.05 for 95% limits.
        exponentiate : bool
            Give ratios in place of their logarithms.

        Returns
        -------
        DataFrame
            Indexed by result and ``term``. A model that could not be fitted has no rows.
        """
        frames = {
            key: each.coefficients(alpha, exponentiate=exponentiate)
            for key, each in self.items()
            if not isinstance(each, FailedFit)
        }
        return self._stacked(frames, "term")

    @watched("Pathways")
    def pathways(
        self, *, alpha: float = 0.05, method: str | None = None, **options: Any
    ) -> pd.DataFrame:
        """Each result's total fraction and its pathways, as `ModelResult.pathways` gives them.

        Parameters
        ----------
        alpha, method, **options
            As in `conf_int`.

        Returns
        -------
        DataFrame
            Indexed by result and ``pathway``. A result that could not be estimated has no rows.
        """
        usable = [each for each in self.values() if not each._wording.fault()]
        if not (usable and all(hasattr(each, "pathways") for each in usable)):
            raise NotEstimableError("pathways() needs results from a model with mediators=.")
        frames = self._of_usable(lambda each: each.pathways(alpha=alpha, method=method, **options))
        notes = [note for each in frames.values() for note in each.attrs["notes"]]
        return with_notes(self._stacked(frames, "pathway"), notes)

    def e_value(self, target: float = 0, alpha: float = 0.05) -> pd.DataFrame:
        """Each result's E-values, as `Result.e_value` gives them.

        Parameters
        ----------
        target : float
            A fraction from 0 to the largest estimate. A smaller estimate has the E-value 1.
        alpha : float
            0.05 for the limit of the default 95% interval.

        Returns
        -------
        DataFrame
            Indexed by result and ``of``, which is ``estimate`` or ``limit``. A result that could
            not be estimated has no rows.
        """
        self._of_usable(lambda each: each._check_has_ratio())
        frames, faults = self._of_those_that_can(
            lambda each: each.e_value(target, alpha), InputError
        )
        frames |= {key: self[key]._e_values(target, alpha) for key in faults}
        frames = {key: frames[key] for key in self if key in frames}
        notes = [note for each in frames.values() for note in each.attrs["notes"]]
        return with_notes(self._stacked(frames, "of"), notes)

    @watched("Drawing")
    def bias(self, **parameters: Any) -> ResultCollection[Result]:
        """Each result corrected for the same biases.

        Parameters
        ----------
        **parameters
            Those of `Result.bias`.

        Returns
        -------
        ResultCollection
            Of `BiasResult`. Its members share their parameters' uncertainty, so they cannot be
            contrasted.
        """
        with filtered_warnings("ignore", message=".*draws were impossible"):
            found, faults = self._of_those_that_can(
                lambda x: x.bias(**parameters), NotEstimableError
            )
        cautions = {key: each._wording.cautions() for key, each in found.items()}
        cautions |= {key: [f"The result is NaN. {fault}"] for key, fault in faults.items()}
        for caution in said_once(cautions):
            warn(caution)
        sibling = next(iter(found.values()))
        members = {
            key: found.get(key)
            or FailedFit(sibling, each._reading, faults.get(key) or _why_no_fraction(each))
            for key, each in self.items()
        }
        collection: Any = type(self)
        return collection(members, self._names)

    def _of_those_that_can(
        self, ask: Callable[[Any], Any], caught: type[InputError]
    ) -> tuple[dict[Hashable, Any], dict[Hashable, str]]:
        """What the members give, and why the others cannot. It is an error if none can."""

        def tried(member: Result) -> Any:
            try:
                return ask(member)
            except caught as error:
                return error

        found = self._of_usable(tried)
        faults = {key: each for key, each in found.items() if isinstance(each, caught)}
        if len(faults) == len(found):
            raise next(iter(faults.values()))
        sound = {key: each for key, each in found.items() if key not in faults}
        return sound, {key: str(each) for key, each in faults.items()}

    def _of_usable(self, ask: Callable[[Any], Any]) -> dict[Hashable, Any]:
        """What each member that has a fraction gives."""
        usable = {key: each for key, each in self.items() if not _why_no_fraction(each)}
        return {key: ask(x) for key, x in progress((usable or dict(self)).items(), self._counted)}

    def _stacked(self, frames: Mapping[Hashable, pd.DataFrame], name: str) -> pd.DataFrame:
        stacked = pd.concat(frames.values())
        labels = [key for key, frame in frames.items() for _ in frame.index]
        index = labelled_index(labels, self._names, stacked.index.tolist())
        return stacked.set_axis(index.set_names(name, level=-1))


def _why_no_fraction(result: Result) -> str:
    undefined = np.isnan(result._sample.values.get(result._sample.fraction, 0.0))
    return result._wording.fault() or ("its fraction is undefined." if undefined else "")
