"""What the package imports and makes public. import-linter checks its layers."""

import ast
import itertools
import re
import subprocess
import sys
import tomllib
from functools import cache
from pathlib import Path

import mne_spiked
from mne_spiked.diagnostics import NOTES

ROOT = Path(__file__).parents[2]
SOURCES = sorted((ROOT / "mne_spiked").rglob("*.py"))


def module_parts(path):
    return path.relative_to(ROOT).with_suffix("").parts


@cache
def statements(path):
    nodes = ast.walk(ast.parse(path.read_text(encoding="utf-8")))
    return [node for node in nodes if isinstance(node, ast.Import | ast.ImportFrom)]


def imports(path):
    """Yield the dotted parts of every name that a file imports, at any depth."""
    for node in statements(path):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = [*module_parts(path)[: -node.level]] if node.level else []
            base += node.module.split(".") if node.module else []
            yield from ([*base, alias.name] for alias in node.names)


def third_party(path):
    return {parts[0] for parts in imports(path)} - {
        *sys.stdlib_module_names,
        "mne_spiked",
    }


def test_only_public_names_are_imported():
    for path in SOURCES:
        for parts in imports(path):
            is_private = any(re.match("_[a-z]", part) for part in parts)
            assert parts[0] == "mne_spiked" or not is_private, (path, parts)


def test_no_source_file_reaches_500_lines():
    sizes = {path: path.read_bytes().count(b"\n") for path in SOURCES}
    assert sizes
    assert {path: size for path, size in sizes.items() if size >= 500} == {}


def test_the_declared_dependencies_are_those_imported():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = project["optional-dependencies"]
    for_users = [extras[name] for name in extras if name not in ("test", "doc")]
    declared = itertools.chain(project["dependencies"], *for_users)
    names = {
        re.match(r"[\w-]+", requirement)[0].replace("-", "_")
        for requirement in declared
    }
    assert set().union(*map(third_party, SOURCES)) == names


def test_the_api_page_lists_what_is_public():
    packages = ("simulation", "datasets", "studies")
    public = set(mne_spiked.__all__).union(
        *(getattr(mne_spiked, name).__all__ for name in packages)
    )
    page = (ROOT / "docs" / "api.rst").read_text(encoding="utf-8")
    listed = set(re.findall(r"^   ~?(\w+)$", page, re.MULTILINE))
    assert listed == public - {*packages, "__version__"}


def test_importing_adds_no_plotting_library_and_replaces_no_attribute():
    script = (
        "import sys; from mne import Epochs, Evoked; from mne.io import Raw;"
        "Evoked.estimate_n_sources = 'theirs'; before = set(sys.modules);"
        "import mne_spiked;"
        "print(Evoked.estimate_n_sources, *set(sys.modules) - before)"
    )
    attribute, *added = subprocess.check_output(
        [sys.executable, "-c", script], text=True, cwd=ROOT
    ).split()
    assert attribute == "theirs"
    assert "mne_spiked" in added
    assert not {"matplotlib", "pandas", "pooch", "h5io", "mne.forward"} & set(added)


def raised_codes():
    source = "".join(path.read_text(encoding="utf-8") for path in SOURCES)
    forms = (
        r'found\["(\w+)"\] = (?:\(\n|f?"|_[A-Z])|return {\s*"(\w+)": f"|'
        r'Diagnostic\(.*, "(\w+)"\)'
    )
    return set(map("".join, re.findall(forms, source)))


def test_the_diagnostics_page_lists_every_code_under_its_kind():
    page = (ROOT / "docs" / "diagnostics.rst").read_text(encoding="utf-8")
    warnings, notes = (
        set(re.findall(r"\* - ``(\w+)``", part)) for part in page.split("\nNotes\n")
    )
    assert notes == NOTES
    assert warnings == raised_codes() - NOTES
