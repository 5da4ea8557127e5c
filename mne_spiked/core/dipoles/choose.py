"""The rule: from the steps of a ladder, the number of dipoles and its range.

It reads nothing but the steps, so another rule can be tried on stored ladders.
docs/dipoles.rst gives its reasons.
"""

from collections.abc import Sequence
from typing import NamedTuple

from .weigh import Step

# A model that misfits is also wrong in ways that a dipole takes up: by this many times
# what is left over, but never by more than this share of the signal.
_HIDDEN, _MOST = 2.0, 0.17
# A source's extent and a wrong head leave no misfit once a second dipole has taken them
# up. That one gains this share of the first: anywhere, and where their fields are alike.
_ANYWHERE, _ALIKE = 0.005, 0.05
# The head model may be this many times better or worse than that.
_DOUBT = 3.0


class Choice(NamedTuple):
    """The best guess, and the numbers that the data allow."""

    best: int
    plausible: range


def model_error(step: Step) -> float:
    """Return the gain that an error of the head model could account for."""
    shown = min(_HIDDEN * step.misfit, _MOST * step.signal)
    return shown + (_ANYWHERE + _ALIKE * step.likeness**8) * step.along


def margin(step: Step, error: float = 1.0) -> float:
    """Return a step's gain over what it needs, at some times the usual model error."""
    return step.gain / (step.noise + error * model_error(step) + 1e-9)


def choose(steps: Sequence[Step]) -> Choice:
    """Choose from a ladder, in which ``steps[k]`` leads from k dipoles to k + 1.

    The number is the highest rung whose last dipole is needed. One below it may fail,
    since it is judged while sources are still missing.
    """

    def highest(error: float) -> int:
        passed = (k for k, step in enumerate(steps, 1) if margin(step, error) > 1)
        return max(passed, default=0)

    best = highest(1)
    return Choice(
        best, range(min(max(highest(_DOUBT), 1), best), highest(1 / _DOUBT) + 1)
    )
