"""Find when the components that live in a few moments were active.

The weights can keep such a component from being counted. That is wanted for a blink or
a jump, but it may as well be an interictal spike, so its times are always reported.
"""

from collections.abc import Iterator
from dataclasses import replace

import mne
import numpy as np

from ..data import Prepared
from ..data.atoms import filter_atoms
from ..data.periods import Instance, Selection
from ..data.samples import in_chunks, read_samples
from ..diagnostics import Diagnostic
from ..linalg import Array
from .spikes import Spikes
from .whitening import Decomposition

# In seconds: the resolution of the times, and the stretch that is read and centred.
_MOMENT, _STRETCH = 0.1, 4.0
# Gaussian noise keeps at most 3% of its variance in moments this far above their
# median. A component is brief if it keeps a quarter there.
_LOUD, _BRIEF_SHARE = 20.0, 0.25
# Of the components, and of each one's times, in the message.
_MOST_NAMED = 5


def with_bursts(spikes: Spikes, prepared: Prepared, inst: Instance) -> Spikes:
    """Add the times of the components that the default test found to be brief."""
    is_tested = spikes.test not in (None, "rank")
    if not (is_tested and (times := _locate(prepared, spikes.whitened, inst)).size):
        return spikes
    note = _note(times, spikes.components, inst)
    return replace(spikes, bursts=times, diagnostics=(*spikes.diagnostics, note))


def _locate(prepared: Prepared, whitened: Decomposition, inst: Instance) -> Array:
    """Return a row of component, epoch, start and stop for each burst, loudest first.

    The data are read again only if their atoms show a component to be uneven.
    """
    atoms, values = whitened.data.atoms, whitened.eigenvalues
    if atoms is None:
        return np.zeros((0, 4))
    outside = np.flatnonzero(values > whitened.model.edge().location)
    powers = np.sum(filter_atoms(whitened.filters[outside], atoms) ** 2, axis=2)
    uneven = outside[np.quantile(powers, 0.25, axis=1) < values[outside] / 2]
    if not uneven.size:
        return np.zeros((0, 4))
    moments = list(_moments(prepared, whitened.filters[uneven], inst))
    places, powers = (np.hstack(part) for part in zip(*moments, strict=True))
    rows = []
    for component, power in zip(uneven, powers, strict=True):
        is_loud = power > _LOUD * np.median(power)
        if power[is_loud].sum() <= _BRIEF_SHARE * power.sum():
            continue
        # Beside a huge event, the least leak of another one would be loud too.
        loud = np.flatnonzero(is_loud & (power > power.max() / _LOUD))
        epoch, start, stop = places[:, loud]
        is_new = (np.diff(epoch) != 0) | (start[1:] - stop[:-1] > _MOMENT / 2)
        runs = np.split(np.arange(len(loud)), np.flatnonzero(is_new) + 1)
        runs.sort(key=lambda run: -power[loud[run]].sum())
        rows += [(component, epoch[r[0]], start[r[0]], stop[r[-1]]) for r in runs]
    return np.reshape(rows, (-1, 4))


def _note(bursts: Array, counted: Array, inst: Instance) -> Diagnostic:
    """Name the brief components, with the times of their loudest bursts."""
    components, parts = np.unique(bursts[:, 0]), []
    for component in components[:_MOST_NAMED]:
        own = bursts[bursts[:, 0] == component]
        times = [
            f"{(start + stop) / 2:.1f} s"
            + f" of epoch {epoch:.0f}" * isinstance(inst, mne.BaseEpochs)
            for _, epoch, start, stop in sorted(own[:_MOST_NAMED].tolist())
        ]
        more = f" and {len(own) - len(times)} more" * (len(own) > len(times))
        status = "counted" if component in counted else "not counted"
        parts.append(
            f"component {component:.0f} ({status}) at {', '.join(times)}{more}"
        )
    message = (
        f"{len(components)} component(s) are active only in brief bursts, as blinks, "
        f"jumps and interictal spikes are: {'; '.join(parts)}. The result's bursts "
        "lists them all. Look at the data there; annotate artefacts, and cut epochs "
        "around real events to count their sources."
    )
    return Diagnostic(message, "brief_component")


def _moments(
    prepared: Prepared, filters: Array, inst: Instance
) -> Iterator[tuple[Array, Array]]:
    """Yield the epoch, start and stop of some moments, and the filters' power there."""
    # A Raw computes all its times whenever it is asked for one.
    sfreq, origin = inst.info["sfreq"], inst.times[0]
    for epoch, first, stretch in _stretches(prepared, inst):
        outputs = filters @ stretch
        # A mean would spread a burst over its whole stretch.
        outputs -= np.median(outputs, axis=1, keepdims=True)
        starts = np.arange(0, outputs.shape[1], max(round(_MOMENT * sfreq), 1))
        stops = np.r_[starts[1:], outputs.shape[1]]
        times = origin + (first + np.array([starts, stops])) / sfreq
        places = np.vstack([np.full(len(starts), epoch), times])
        yield places, np.add.reduceat(outputs**2, starts, axis=1)


def _stretches(prepared: Prepared, inst: Instance) -> Iterator[tuple[int, int, Array]]:
    """Yield the counted samples again, each stretch with its epoch and first sample."""
    data, sfreq = prepared.recording, inst.info["sfreq"]
    if not isinstance(inst, mne.io.BaseRaw):
        window = Selection(data.tmin, data.tmax).locate(inst).window
        for epoch, trial in enumerate(read_samples(inst, prepared.names, window)):
            yield epoch, window.start, trial
    for span in data.spans:
        for part in in_chunks(span, round(_STRETCH * sfreq)):
            yield 0, part.start, read_samples(inst, prepared.names, part)[0]
