"""The package as a whole: what it exports, and which way its imports run."""

import ast
import subprocess
import sys
from collections import Counter
from inspect import signature
from itertools import product
from pathlib import Path

import pandas as pd
import pytest

import epiar
from epiar._calls import keywords


def test_importing_is_light_and_the_demonstration_runs():
    heavy = {"scipy", "statsmodels", "matplotlib", "narwhals"}
    code = f"import sys, epiar; print(sorted({heavy} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"
    printed = subprocess.check_output([sys.executable, "-m", "epiar"], text=True)
    assert "183 matched" in printed
    assert "0.252  0.169  0.331" in printed


def test_the_top_of_the_repository_keeps_its_layout():
    top = Path(__file__).parents[1]
    for name in ("setup.cfg", "pyproject.toml", "CHANGELOG.md"):
        assert (top / name).is_file(), name
    for name, pattern in (("epiar", "*.py"), ("tests", "test_*.py"), ("notebooks", "*.ipynb")):
        assert list((top / name).glob(pattern)), name


def test_nothing_is_public_by_accident():
    root = Path(epiar.__file__).parent
    modules = {
        path.stem for path in root.iterdir() if path.name[0] != "_" and path.name != "py.typed"
    }
    assert modules == {"datasets", "planning", "plots"}
    assert {name for name in vars(epiar) if name[0] != "_"} <= set(epiar.__all__)
    for name in epiar.__all__:
        assert getattr(epiar, name).__doc__, name
    for module in (epiar.datasets, epiar.planning, epiar.plots):
        assert {name for name in dir(module) if name[0] != "_"} == set(module.__all__)
    assert isinstance(pd.DataFrame().ar, type(epiar.ar(pd.DataFrame())))


LAYERS = [
    ["_core"],
    ["_records", "datasets"],
    ["_formulas"],
    ["_fits"],
    ["_variance"],
    ["_designs"],
    ["_intervals", "_statsmodels"],
    ["_coverage", "_report"],
    ["_results", "planning"],
    ["_calls", "plots"],
]


def test_imports_run_one_way():
    rank = {name: i for i, layer in enumerate(LAYERS) for name in layer}
    root = Path(epiar.__file__).parent
    for path in root.rglob("*.py"):
        home = path.relative_to(root).parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if (
                isinstance(node, ast.ImportFrom)
                and node.module.startswith("epiar")
                and home in rank
            ):
                other = node.module.split(".")[1] if "." in node.module else node.names[0].name
                assert other == home or rank[other] < rank[home], (path, other)


CALLS = {
    'ar.matched(case="y", control="x")': "MatchedResult",
    'ar.matched(case="y", control="x", by="g")': "ResultCollection[MatchedResult]",
    'ar.cohort("y", "x", missing="raise")': "TableResult",
    'ar.case_control("y", "x", strata=["g"])': "StratifiedResult",
    'ar.cross_sectional("y", "x", strata="z", by="g")': "ResultCollection[StratifiedResult]",
    'ar.interaction("y", ["x", "z"], design="cohort")': "InteractionResult",
    'ar.adjusted("y ~ x", "x", design="cohort")': "ModelResult",
    'ar.adjusted("y ~ x", "x", design="cohort", subgroups="g")': "ResultCollection[ModelResult]",
    'ar.survival("y ~ x", "x", time="z")': "SurvivalResult",
    "epiar.from_published(2, exposure_prevalence=0.2)": "PublishedResult",
}


@pytest.mark.parametrize("call", CALLS)
def test_results_are_of_exported_classes(call):
    cells = pd.DataFrame(product((0, 1), repeat=4), columns=list("yxzg"))
    result = eval(call, {"epiar": epiar, "ar": pd.concat([cells] * 5).ar})
    outer, _, inner = CALLS[call].strip("]").partition("[")
    assert type(result) is getattr(epiar, outer)
    assert not inner or type(result[0]) is getattr(epiar, inner)


@pytest.mark.slow
def test_mypy_knows_each_result(tmp_path):
    api = pytest.importorskip("mypy.api")
    lines = ["import epiar", "from typing_extensions import assert_type", "ar = epiar.ar(None)"]
    for call, kind in CALLS.items():
        lines.append(f"assert_type({call}, epiar.{kind.replace('[', '[epiar.')})")
    lines.append('ar.cohort("y", "x", frequency="n")  # type: ignore[call-overload]')
    (script := tmp_path / "use.py").write_text("\n".join(lines))
    root = Path(epiar.__file__).parents[1]
    report, _, status = api.run(
        ["--config-file", str(root / "pyproject.toml"), str(script), str(root / "epiar")]
    )
    assert status == 0, report


def test_overloads_name_the_keywords_that_the_calls_take():
    for call, typed in {
        epiar.Accessor.matched: keywords.SampledMatched,
        epiar.Accessor.case_control: keywords.SampledCaseControl,
        epiar.Accessor.cohort: keywords.SampledCohort,
        epiar.Accessor.cross_sectional: keywords.SampledUnmatched,
        epiar.Accessor.interaction: keywords.InteractionKeywords,
        epiar.Accessor.adjusted: keywords.ModelKeywords,
        epiar.Accessor.survival: keywords.SurvivalKeywords,
        epiar.from_model: keywords.FitKeywords,
    }.items():
        parameters = signature(call).parameters.values()
        taken = {p.name for p in parameters if p.kind is p.KEYWORD_ONLY}
        deciding = {"design", "time", "by", "subgroups"} - set(typed.__annotations__)
        assert taken - deciding == set(typed.__annotations__)
        assert not any(p.kind is p.VAR_KEYWORD for p in parameters)


def _source_nodes():
    for path in Path(epiar.__file__).parent.rglob("*.py"):
        yield from ast.walk(ast.parse(path.read_text(encoding="utf-8")))


def test_no_two_classes_share_a_name():
    names = Counter(node.name for node in _source_nodes() if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []
