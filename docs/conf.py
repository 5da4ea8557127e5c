"""Sphinx settings. The build uses no network, and nor do the pages that it writes."""

import re
import sys
from pathlib import Path

import mne

import mne_spiked

DOCS = Path(__file__).parent
TUTORIALS = DOCS.parent / "tutorials"
sys.path.insert(0, str(DOCS))

project = "mne-spiked"
author = "The mne-spiked developers"
project_copyright = author
version = release = mne_spiked.__version__

extensions = [
    "numpydoc",
    "offline_math",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx_gallery.gen_gallery",
]
templates_path = ["_templates"]
exclude_patterns = ["_build", "_templates"]
default_role = "py:obj"

autodoc_typehints = "none"
autodoc_member_order = "bysource"
numpydoc_show_class_members = False
numpydoc_class_members_toctree = False

html_theme = "pydata_sphinx_theme"
html_title = f"{project} {version}"
html_math_renderer = "offline_math"
html_static_path = ["_static"]
html_css_files = ["site.css"]
html_show_sourcelink = False
html_theme_options = {"header_links_before_dropdown": 6}
html_sidebars = {"*": [], "auto_tutorials/*": [], "generated/*": ["sidebar-nav-bs"]}


def _can_run(tutorial: Path) -> bool:
    """Say whether every file that a tutorial fetches is already at hand."""
    names = re.findall(r'fetch\(\s*"([^"]+)"', tutorial.read_text(encoding="utf-8"))
    try:
        for name in names:
            mne_spiked.datasets.fetch(name, download=False)
    except FileNotFoundError:
        return False
    return True


_runnable = [re.escape(path.name) for path in TUTORIALS.glob("*.py") if _can_run(path)]
sphinx_gallery_conf = {
    "examples_dirs": "../tutorials",
    "gallery_dirs": "auto_tutorials",
    "filename_pattern": rf"[\\/]({'|'.join(sorted(_runnable))})$",
    "within_subsection_order": "FileNameSortKey",
    "backreferences_dir": "generated/backreferences",
    "doc_module": ("mne_spiked",),
    "reference_url": {"mne_spiked": None},
    "download_all_examples": False,
    "ignore_repr_types": "matplotlib|Figure",
    "remove_config_comments": True,
    # The page of timings loads its scripts from the network.
    "write_computation_times": False,
    "abort_on_example_error": True,
}
mne.set_log_level("warning")
