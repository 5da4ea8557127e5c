"""Describe what programs can rely on: names, arguments, flags and diagnostic codes."""

import argparse
import inspect
from functools import cache
from unittest import mock

import mne_spiked
from mne_spiked import cli

PACKAGES = ("simulation", "datasets", "studies")


def public_objects():
    """Yield each public function and class, with its dotted name."""
    modules = {"": mne_spiked} | {f"{p}.": getattr(mne_spiked, p) for p in PACKAGES}
    for prefix, module in modules.items():
        for name in module.__all__:
            if callable(found := getattr(module, name)):
                yield prefix + name, found


@cache
def signatures():
    """Return the parameters of each function, and each class's attributes."""
    found = {}
    for name, value in public_objects():
        if not inspect.isclass(value):
            found[name] = _parameters(value)
            continue
        for cls in value.__mro__:
            if not cls.__module__.startswith("mne_spiked"):
                continue
            for member in {*vars(cls), *inspect.get_annotations(cls)}:
                if not member.startswith("_"):
                    attribute = getattr(value, member, None)
                    is_method = inspect.isfunction(attribute)
                    found[f"{name}.{member}"] = (
                        _parameters(attribute) if is_method else []
                    )
    return found


def _parameters(function):
    """Return such as "a", "b=1" and, for one that needs its keyword, "*c=2"."""
    return [
        "*" * (p.kind is p.KEYWORD_ONLY)
        + p.name
        + ("" if p.default is p.empty else f"={p.default!r}")
        for p in inspect.signature(function).parameters.values()
    ]


def flags():
    """Return each command with each of its options."""
    with mock.patch.object(
        argparse.ArgumentParser, "parse_args", autospec=True
    ) as parse:
        parse.side_effect = LookupError
        try:
            cli.main([])
        except LookupError:
            return sorted(_flags(parse.call_args.args[0]))


def _flags(parser):
    for action in parser._actions:
        yield from (f"{parser.prog} {flag}" for flag in action.option_strings)
        if isinstance(action, argparse._SubParsersAction):
            for command in action.choices.values():
                yield from _flags(command)
