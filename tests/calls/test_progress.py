"""Long calls show one progress bar, and short ones none."""

import numpy as np
import pandas as pd
import pytest
from estimators import MODELS, SAMPLINGS, study

import epiar
from epiar._core import progress

STUDY = study()


def joint(frame=STUDY, **keywords):
    return MODELS["logistic"](frame, ["x", "z"], **keywords)


def burden():
    rows = pd.DataFrame({"age": range(40), "rr": 2.0, "low": 1.5, "high": 2.7, "p": 0.2, "n": 30})
    return rows.ar.burden(
        cases="n",
        risk_ratio="rr",
        risk_ratio_ci=("low", "high"),
        exposure_prevalence="p",
        strata="age",
    )


def pooled():
    return epiar.pool([joint(STUDY.assign(z=STUDY.z.where(STUDY.index != i, 1))) for i in range(9)])


LONG = {
    "Results by time": lambda: MODELS["Cox"](STUDY, "x").at(np.arange(2, 6)).summary_frame(),
    "Replicate weights": lambda: joint(**SAMPLINGS["replicates"]),
    "Refitting resamples": lambda: joint().conf_int(method="bootstrap", n_resamples=99, seed=0),
    "Shares": lambda: joint().partition(),
    "Imputations": lambda: pooled().partition(),
    "Risk factors": lambda: epiar.risk_factor_table(joint()),
    "Draws": lambda: burden().conf_int(),
    "Subgroups": lambda: joint(by="sex"),
    "Analysing": joint,
}


@pytest.fixture
def at_once(monkeypatch):
    monkeypatch.setattr(progress, "_SECONDS_BEFORE_SHOWING", 0)
    monkeypatch.setattr(progress, "_SECONDS_BETWEEN_UPDATES", 0)


@pytest.mark.parametrize("label", LONG)
def test_a_long_call_shows_one_line_and_clears_it(label, at_once, capsys):
    LONG[label]()
    out, shown = capsys.readouterr()
    assert f"\r{label}: " in shown
    # A notebook would print a new line, or a move of the cursor, as it stands.
    assert not out + "".join(set(shown) & {"\n", "\x1b"})
    assert shown.endswith(" \r")


def test_a_short_call_shows_nothing(monkeypatch, capsys):
    monkeypatch.setattr(progress, "_SECONDS_BEFORE_SHOWING", 1e6)
    LONG["Risk factors"]()
    assert capsys.readouterr() == ("", "")


def test_a_program_without_a_console_gets_its_result(at_once, monkeypatch):
    expected = joint().params
    monkeypatch.setattr("sys.stderr", None)
    assert joint().params.equals(expected)


def test_an_interrupt_leaves_no_bar_behind(at_once, monkeypatch, capsys):
    def interrupt(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt) as kept:
        patch.setattr("epiar._fits.equations.Equations.solve", interrupt)
        LONG["Subgroups"]()
    assert kept.traceback and capsys.readouterr().err.endswith(" \r")
    LONG["Draws"]()
    assert "Subgroups" not in capsys.readouterr().err
