"""The rule: from the steps of a ladder, the number of dipoles and its range.

It reads nothing but the steps, so another rule can be tried on stored ladders.
docs/dipoles.rst gives its reasons.
"""

from collections.abc import Sequence
from typing import NamedTuple

from .weigh import Step

# A source's extent and a wrong head leave no misfit once one more dipole has taken them
# up. That dipole gains up to this share of the others, along their time course.
_UNSEEN = 0.04
# But it never takes up so much that less than a hundredth of its gain is left.
_TAKEN = 100.0
# Where a model misfits, there is always more for a dipole to take up: this many times
# the misfit, but no more than this share of the signal.
_SHOWN, _MOST = 2.0, 0.13
# The head model may be this many times better or worse than that.
_DOUBT = 3.0
# A dipole that gains this share of what noise could is more often real than not.
_NEARLY = 0.85


class Choice(NamedTuple):
    """The best guess, and the numbers that the data allow."""

    best: int
    plausible: range


def needed(step: Step, error: float = 1.0) -> float:
    """Return the gain that a step needs, at some times the usual error of the model."""
    shown = min(_SHOWN * step.misfit, _MOST * (step.explained + step.misfit))
    # The residual is either noise or misfit, so only the larger of the two counts.
    return max(step.noise, error * shown) + error * _unseen(step)


def _unseen(step: Step) -> float:
    return min(_UNSEEN * step.along, _TAKEN * (step.noise + step.misfit))


def margin(step: Step, error: float = 1.0) -> float:
    """Return a step's gain over what it needs."""
    # Single precision leaves this share unfitted even in data that have no noise.
    return step.gain / max(needed(step, error), 1e-9)


def choose(steps: Sequence[Step]) -> Choice:
    """Choose from a ladder, in which ``steps[k]`` leads from k dipoles to k + 1.

    The number is the highest rung whose last dipole is needed. One below it may fail,
    since it is judged while sources are still missing.
    """

    def highest(steps: Sequence[Step], error: float) -> int:
        passed = (k for k, step in enumerate(steps, 1) if margin(step, error) > 1)
        return max(passed, default=0)

    best = highest(steps, 1)
    fewest = highest(steps, _DOUBT)
    # The error of a strong source can take a rung before a weak source does.
    fewest -= sum(step.gain < _unseen(step) for step in steps[:fewest])
    # No error of the model makes a dipole out of nothing.
    fewest = min(max(fewest, 1), best)
    hopeful = [step._replace(noise=_NEARLY * step.noise) for step in steps]
    return Choice(best, range(fewest, highest(hopeful, 1 / _DOUBT) + 1))
