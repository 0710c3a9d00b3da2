"""The manual's examples run, and what it quotes or generates is current."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.S | re.M)


def run(code, folder):
    """In a process of its own, as an example may register a method."""
    environment = {**os.environ, "MPLBACKEND": "agg"}
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=folder, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert "RuntimeWarning" not in done.stderr
    return done.stdout


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
def test_examples_run(page, tmp_path):
    printed = run("\n".join(blocks(page, "python")), tmp_path)
    if page.name == "README.md":
        assert printed in blocks(page, "text")
    if page.name == "paper.md":
        assert printed.startswith(blocks(page, "text")[0])


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\(([^)#:]+)[)#]", page.read_text(encoding="utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []


def test_generated_pages_are_current():
    code = """
from pathlib import Path
from docs.reference import GENERATED
for (page, _), make in GENERATED.items():
    print(page, make() in Path(page).read_text(encoding="utf-8"))
"""
    assert "False" not in run(code, ROOT), "run python -m docs.reference"


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda p: p.stem)
def test_notebooks_run_and_hold_their_outputs(path, tmp_path):
    nbclient, nbformat = pytest.importorskip("nbclient"), pytest.importorskip("nbformat")

    def results(notebook):
        outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
        return [o["data"]["text/plain"] for o in outputs if o["output_type"] == "execute_result"]

    stored, fresh = nbformat.read(path, 4), nbformat.read(path, 4)
    nbclient.NotebookClient(fresh, resources={"metadata": {"path": tmp_path}}).execute()
    assert results(stored)
    assert results(fresh) == results(stored)
