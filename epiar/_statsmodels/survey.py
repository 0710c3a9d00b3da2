"""A user's weighted fit as part of a survey."""

from typing import Any

import numpy as np
from statsmodels.genmod.generalized_linear_model import GLM

from epiar._core.checks import Array
from epiar._core.errors import InputError
from epiar._designs.models.observations import Rows, check_outcome
from epiar._fits.family import Family
from epiar._formulas.design import Formula
from epiar._records.engines.arrays import without_sas_zeros
from epiar._records.for_models.values_by_row import require_columns
from epiar._records.survey.description import Survey
from epiar._records.survey.design import SurveyDesign, read_survey
from epiar._statsmodels.reading import offset_of


def survey_of(
    fit: Any, formula: Formula, survey: Survey | None, own_clusters: bool
) -> tuple[SurveyDesign, Array, int] | None:
    """The design for the fit's rows, which are in the subpopulation, and how many others are.

    A fit that epiar wrote for a survey keeps its design, as its frame has only the analysed rows.
    """
    kept = (getattr(fit, "cov_kwds", None) or {}).get("survey")
    if kept is not None and not own_clusters and survey in (None, kept.described):
        return kept, np.ones(len(kept.weights), dtype=bool), 0
    if survey is None:
        return None
    require_columns(formula.whole_frame, survey._columns)
    drawn, inside = read_survey(formula.whole_frame, survey, None)
    used = inside[formula.positions]
    return drawn.of_rows(formula.positions), used, int(inside.sum() - used.sum())


def survey_rows(
    model: Any, family: Family, outcome: str, survey: SurveyDesign, inside: Array
) -> Rows:
    wanted = survey.weights * inside
    if type(model) is not GLM or np.any(model.n_trials != 1):
        raise InputError(
            "survey= needs a GLM of individual outcomes, fitted with var_weights=. Or use "
            "df.ar.adjusted."
        )
    given = without_sas_zeros(model.freq_weights) * without_sas_zeros(model.var_weights)
    if not np.allclose(given * wanted.sum(), wanted * given.sum(), rtol=1e-6, atol=0):
        raise InputError(
            f"The fit was not weighted by {survey.described.weights!r}, so its coefficients are "
            "not the survey's. Fit it with those as var_weights=, set to 0 outside any "
            "subpopulation, or use df.ar.adjusted with survey=."
        )
    rows = Rows(
        without_sas_zeros(np.asarray(model.endog, dtype=float)),
        weights=wanted,
        offset=offset_of(model),
        survey=survey,
    )
    if not inside.all():
        rows.select(np.flatnonzero(inside))
    check_outcome(outcome, rows, family, None, len(rows.outcome))
    return rows
