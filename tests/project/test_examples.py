"""The public functions' docstrings have examples, which run."""

import doctest
import inspect

import pytest

from .surface import public_objects

FUNCTIONS = {name: f for name, f in public_objects() if inspect.isfunction(f)}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_the_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert "See Also\n" in FUNCTIONS[name].__doc__
    (example,) = doctest.DocTestFinder().find(FUNCTIONS[name], globs={})
    assert example.examples
    assert doctest.DocTestRunner().run(example).failed == 0
