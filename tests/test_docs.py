"""The manual's examples run, and what it quotes or lists is current."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import epiar
from epiar._intervals.registry import ANALYSES

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.glob("*.md"))]
# A block of code, and the output that is quoted straight after it, if any.
EXAMPLE = re.compile(r"^```python\n(.*?)^```\n(?:\n```text\n(.*?)^```)?", re.S | re.M)


def read(page):
    return page.read_text(encoding="utf-8")


def printed_by(blocks, folder):
    """Each block's output. They run in a process of their own, as one may register a method."""
    done = subprocess.run(
        [sys.executable, "-c", "\nprint('\\f')\n".join(blocks)],
        cwd=folder,
        env={**os.environ, "MPLBACKEND": "agg", "PYTHONUTF8": "1"},
        capture_output=True,
        encoding="utf-8",
    )
    assert done.returncode == 0, done.stderr
    assert "RuntimeWarning" not in done.stderr
    return done.stdout.split("\f\n")


def words(text):
    return f" {' '.join(text.split())} "


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.name, marks=[pytest.mark.sweep] if page.parent == DOCS else [])
        for page in PAGES
        if EXAMPLE.search(read(page))
    ],
)
def test_examples_run_and_print_what_is_quoted(page, tmp_path):
    blocks, quoted = zip(*EXAMPLE.findall(read(page)), strict=True)
    for printed, expected in zip(printed_by(blocks, tmp_path), quoted, strict=True):
        assert not expected or words(expected) in words(printed), printed


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\(([^)#:]+)[)#]", read(page))
    assert [link for link in links if not (page.parent / link).exists()] == []


def test_the_api_page_lists_every_public_name():
    modules = ("datasets", "planning", "plots")
    names = {name for name in epiar.__all__ if name not in modules}
    names |= {f"{module}.{name}" for module in modules for name in getattr(epiar, module).__all__}
    names |= {f"~Accessor.{name}" for name in dir(epiar.Accessor) if name[0] != "_"}
    assert names - {line.strip() for line in read(DOCS / "api.rst").splitlines()} == set()


@pytest.mark.parametrize("analysis", ANALYSES)
def test_every_method_is_described_and_its_source_cited(analysis):
    methods = epiar.methods(analysis=analysis).query("source != 'user'")
    described = re.findall(r"^\| `(\w+)` \|", read(DOCS / "methods.md"), re.M)
    assert set(methods["method"]) - set(described) == set()
    entries = read(DOCS / "bibliography.md").replace("*", "").split("\n- ")
    for source in set(methods["source"].str.split("; ").explode()) - {"epiar"}:
        first, *others = re.findall(r"[A-Z][\w-]+|\d{4}", source)
        assert any(e.startswith(first) and all(o in e for o in others) for e in entries), source


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda p: p.stem)
def test_notebooks_run_and_hold_their_outputs(path, tmp_path):
    nbclient, nbformat = pytest.importorskip("nbclient"), pytest.importorskip("nbformat")

    def results(notebook):
        outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
        return [o["data"]["text/plain"] for o in outputs if o["output_type"] == "execute_result"]

    stored, fresh = nbformat.read(path, 4), nbformat.read(path, 4)
    nbclient.NotebookClient(fresh, resources={"metadata": {"path": tmp_path}}).execute()
    assert results(stored)
    assert results(fresh) == results(stored)
