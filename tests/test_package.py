"""The package as a whole: what it exports, and which way its imports run."""

import ast
import subprocess
import sys
from pathlib import Path

import pandas as pd

import epiar


def test_importing_is_light_and_the_demonstration_runs():
    heavy = {"scipy", "statsmodels", "matplotlib", "narwhals"}
    code = f"import sys, epiar; print(sorted({heavy} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"
    printed = subprocess.check_output([sys.executable, "-m", "epiar"], text=True)
    assert "183 matched" in printed
    assert "0.252  0.169  0.331" in printed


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
