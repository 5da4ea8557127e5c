import mne
import pytest

from tests.recordings import Scene, eeg_info


@pytest.fixture(scope="package")
def folder(tmp_path_factory):
    """Write subjects with 1, 2 and 3 sources, each with an empty room, and epochs."""
    folder = tmp_path_factory.mktemp("cohort")
    for n in (1, 2, 3):
        scene = Scene((30, 20, 10)[:n], info=eeg_info(20), seed=n)
        scene.raw().save(folder / f"s{n}_raw.fif", verbose="error")
        scene.noise().save(folder / f"room{n}_raw.fif", verbose="error")
    scene.epochs().save(folder / "s3-epo.fif", verbose="error")
    halves = [scene.epochs().average() for _ in range(2)]
    mne.write_evokeds(folder / "s3-ave.fif", halves, verbose="error")
    return folder
