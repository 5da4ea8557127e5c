"""Other packages' rules for the number of components, on our whitened data."""

import warnings

import mne
import screenot
from dyson_equalizer.dyson_equalizer import DysonEqualizer
from scipy import linalg
from skdim.id import lPCA
from sklearn.decomposition import PCA

import mne_spiked
from mne_spiked.time_courses.methods import pca


def _minka(whitened):
    if len(whitened) > 128:
        # The same rule; scikit-learn's loop takes seconds on a whole helmet.
        return lPCA(ver="Minka").fit(whitened.T).dimension_
    return PCA("mle").fit(whitened.T).n_components_


def _screenot(whitened):
    # It needs a bound on the rank, which must lie below half of the dimensions.
    bound = min(20, (min(whitened.shape) - 2) // 2)
    return screenot.adaptiveHardThresholding(whitened, bound)[2]


PEERS = {
    "Kritchman-Nadler": lambda whitened: lPCA(ver="KN").fit(whitened.T).dimension_,
    "ScreeNOT": _screenot,
    "Dyson equalizer": lambda whitened: DysonEqualizer(whitened).compute().r_hat,
    "Minka": _minka,
}


def count_with_peers(trial, names):
    """Return the default's result, and the count of each peer and each own method."""
    results = mne_spiked.compare_methods(
        trial.inst,
        trial.noise_cov,
        method_params={"pca": {"explained_variance": 1}},
        **trial.options,
    )
    every = results.pop("pca")
    whitened = _whitened(trial, every)
    with warnings.catch_warnings(action="ignore"):
        counts = {name: int(PEERS[name](whitened)) for name in names}
    counts["pca"] = pca(every.eigenvalues, 0.9)
    # The published algorithm's refusal is scored as 0, which favours it.
    return results["spe"], counts | {name: int(n or 0) for name, n in results.items()}


def _whitened(trial, every):
    """Filter the counted window by a result that kept every component."""
    inst = (
        trial.inst.average() if isinstance(trial.inst, mne.BaseEpochs) else trial.inst
    )
    window = inst.copy().crop(every.settings["tmin"], every.settings["tmax"])
    samples = window.get_data(list(every.ch_names))
    samples -= samples.mean(axis=1, keepdims=True)
    # The Dyson equalizer scales rows, so they must be like sensors, not components.
    rotation = linalg.polar((every.filters * samples.std(axis=1))[:, : int(every)])[0]
    return rotation.T @ every.filters @ samples
