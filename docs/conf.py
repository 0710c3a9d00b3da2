"""The site: `sphinx-build -W docs build/site`, from the top of a clone. It needs no network."""

import shutil
from pathlib import Path

import epiar

# Sphinx reads only its own folder, so the notebooks at the top of the repository are copied in.
_DOCS = Path(__file__).parent
shutil.rmtree(_DOCS / "notebooks", ignore_errors=True)
shutil.copytree(_DOCS.parent / "notebooks", _DOCS / "notebooks")

project = "epiar"
version = release = epiar.__version__
extensions = ["myst_nb", "numpydoc", "sphinx.ext.autodoc", "sphinx.ext.autosummary"]
templates_path = ["_templates"]
exclude_patterns = ["**/.ipynb_checkpoints"]

myst_heading_anchors = 3
nb_execution_mode = "off"  # tests/test_docs.py checks that the stored outputs are current

default_role = "literal"
autodoc_typehints = "none"
numpydoc_show_class_members = False

html_theme = "pydata_sphinx_theme"
html_title = f"epiar {release}"
html_static_path = ["_static"]
html_css_files = ["epiar.css"]
html_show_copyright = False
html_show_sourcelink = False
html_sidebars = {"index": [], "CHANGELOG": []}
html_theme_options = {"navigation_depth": 2, "show_toc_level": 2}
