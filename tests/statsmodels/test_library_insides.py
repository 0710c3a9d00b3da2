"""What epiar reads or sets in statsmodels and patsy beyond their documented interfaces.

Most of it is reached by assignment or with a default, so a renaming would otherwise pass unseen.
"""

import ast
import re
from pathlib import Path

import numpy as np
import pandas as pd
import patsy
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import epiar

pytestmark = pytest.mark.filterwarnings("ignore:::statsmodels")
BINOMIAL = sm.families.Binomial


@pytest.fixture
def frame():
    men = epiar.datasets.load("heart").astype(float)
    return men.assign(site=men.index % 20, w=men.index % 3 + 1.0, rest=2.0)


def test_no_other_private_attribute_is_touched():
    root = Path(epiar.__file__).parent
    texts = [path.read_text(encoding="utf-8") for path in root.rglob("*.py")]
    nodes = [node for text in texts for node in ast.walk(ast.parse(text))]
    attributes = [node for node in nodes if isinstance(node, ast.Attribute)]
    own = {node.attr for node in attributes if getattr(node.value, "id", "") == "self"}
    own |= {node.name for node in nodes if isinstance(node, ast.FunctionDef)}
    touched = {node.attr for node in attributes}
    touched |= {name for text in texts for name in re.findall(r'attr\([\w.]+, "(\w+)"', text)}
    foreign = {name for name in touched - own if re.fullmatch(r"_[a-z]\w*", name)}
    assert foreign - {"_replace", "_fields", "_asdict"} <= {
        "_results",
        "_init_keys",
        "_group_stats",
    }


def test_a_results_covariance_can_be_set(frame):
    fit = smf.glm("case ~ smoking", frame, family=BINOMIAL()).fit(np.array([1, 2]), maxiter=0)
    assert fit.params.tolist() == [1, 2]
    fit._results.normalized_cov_params = np.eye(2)
    assert fit.cov_params().iloc[0, 0] == 1
    fit._results.cov_params_default = 4 * np.eye(2)
    fit._results.use_t, fit._results.df_resid_inference = True, 1
    assert fit.conf_int().iloc[0, 1] == pytest.approx(1 + 2 * 12.7062, abs=1e-3)


def test_a_conditional_fit_shows_its_sets(frame):
    summary = frame.ar.adjusted(
        "case ~ smoking", "smoking", design="matched", groups="site"
    ).fit.summary()
    assert re.search(r"Min group size: +21\b", str(summary))


def test_a_formula_model_keeps_its_frame_and_its_rows(frame):
    frame.loc[3, "smoking"] = np.nan
    data = smf.logit("case ~ smoking", frame).data
    spec = getattr(data, "model_spec", None) or data.design_info
    assert data.frame is frame and data.formula == "case ~ smoking" and data.k_constant == 1
    assert list(data.missing_row_idx) == [3] and 3 not in data.orig_exog.index
    assert list(data.orig_exog) == spec.column_names and list(data.orig_endog) == ["case"]
    assert [factor.code for term in spec.terms for factor in term.factors] == ["smoking"]


def test_a_model_keeps_its_weights_and_offsets(frame):
    given = {"freq_weights": frame.w, "var_weights": frame.w + 1, "exposure": frame.w}
    model = smf.glm("case ~ smoking", frame, family=sm.families.Poisson(), offset=frame.w, **given)
    assert (model.freq_weights[1], model.var_weights[1], model.offset[1]) == (2, 3, 2)
    assert model.exposure[1] == np.log(2)
    assert (
        smf.glm("case + rest ~ smoking", frame, family=BINOMIAL()).n_trials[0] == frame.case[0] + 2
    )
    assert "weights" in smf.logit("case ~ smoking", frame, weights=frame.w)._init_keys


def test_a_fit_records_how_it_was_made(frame):
    model = smf.glm("case ~ smoking", frame, family=BINOMIAL())
    fit = model.fit(cov_type="cluster", cov_kwds={"groups": frame.site, "scaling_factor": 2})
    assert (fit.cov_type, fit.cov_kwds["scaling_factor"], fit.converged) == ("cluster", 2, True)
    assert len(fit.cov_kwds["groups"]) == len(frame) and model.fit(scale=2.0).scale == 2
    assert hasattr(model.fit_constrained("smoking = 1"), "constraints")
    logit = smf.logit("case ~ smoking", frame)
    assert logit.fit(disp=0).mle_retvals["converged"]
    assert type(logit.fit_regularized(alpha=1, disp=0)).__name__.startswith("L1")
    assert sm.NegativeBinomial.from_formula("case ~ 1", frame).loglike_method == "nb2"
    assert sm.NegativeBinomialP.from_formula("case ~ 1", frame, p=1).parameterization == 1
    assert sm.families.NegativeBinomial(alpha=0.5).alpha == 0.5


def test_a_gee_keeps_its_groups_and_correlation(frame):
    structure = sm.cov_struct.Exchangeable()
    model = smf.gee(
        "case ~ smoking", "site", frame, family=BINOMIAL(), cov_struct=structure, weights=frame.w
    )
    fit = model.fit(scaling_factor=2)
    assert fit.fit_history["dep_params"][-1] == structure.dep_params and structure.model is model
    assert model.group_indices[model.group_labels[1]][:2].tolist() == [1, 21]
    assert (model.scaling_factor, model.constraint, model.weights[1]) == (2, None, 2)


def test_contingency_tables_keep_what_they_were_given():
    table = pd.DataFrame([[1, 2], [3, 4]], ["a", "b"], ["a", "b"])
    assert sm.stats.Table2x2(table).table_orig.equals(table)
    assert sm.stats.StratifiedTable([table.to_numpy()]).table.shape == (2, 2, 1)


def test_patsys_factors(frame):
    design = patsy.dmatrix("C(site)", frame).design_info
    ((factor, info),) = design.factor_infos.items()
    boxed = factor.eval(info.state, frame)
    assert boxed.data.equals(frame.site) and boxed.contrast is None and boxed.levels is None
    assert type(boxed).__module__ == "patsy.categorical"
    assert (info.type, len(info.categories), len(design.term_codings)) == ("categorical", 20, 2)
