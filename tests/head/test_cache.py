"""Lead fields are kept between calls, and never go stale."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial

import mne
import numpy as np
import pytest

from mne_spiked.head.conductor import ArrayCache

from .helpers import SCALP, cap, joined, lead_of, meg_info


def test_a_second_call_shares_a_gain_that_no_one_can_change():
    info = meg_info()
    first = lead_of("sphere", info)
    first.positions[:] = 0
    second = lead_of("sphere", info.copy())
    assert np.shares_memory(first.gain, second.gain)
    assert second.positions.any()
    with pytest.raises(ValueError, match="WRITEABLE"):
        second.gain.flags.writeable = True


@pytest.mark.parametrize(
    "change",
    [
        lambda info: info["chs"][0]["loc"].__setitem__(0, 0.01),
        lambda info: info["chs"][0]["loc"].__imul__([1] * 3 + [-1] * 9),
        lambda info: info["chs"][-1]["loc"].__imul__(1.01),
        lambda info: info["chs"][0].update(coil_type=2000),
        lambda info: info["dev_head_t"]["trans"].__setitem__((2, 3), 0.05),
        lambda info: info["dig"][10].update(r=1.05 * info["dig"][10]["r"]),
    ],
)
def test_a_change_in_place_gives_new_fields(change):
    info = joined(meg_info(n=8), cap(SCALP[::30]))
    before = lead_of("sphere", info).gain
    change(info)
    assert not np.array_equal(lead_of("sphere", info).gain, before)


def test_the_longest_unused_array_goes_first_and_a_huge_one_never_enters():
    cache, computed = ArrayCache(200), []

    def compute(key):
        computed.append(key)
        return np.zeros(100 if key == "huge" else 10)

    for key in ["a", "b", "a", "c", "huge", "a", "c", "b", "huge"]:
        cache.get([key], partial(compute, key))
    assert computed == ["a", "b", "c", "huge", "b", "huge"]


def test_threads_get_their_own_fields_and_leave_the_log_level():
    infos = [meg_info(n=n) for n in (5, 6, 7)] * 4
    level = mne.utils.logger.level
    with ThreadPoolExecutor(4) as pool:
        leads = list(pool.map(partial(lead_of, "sphere"), infos))
    assert mne.utils.logger.level == level
    for lead, info in zip(leads, infos, strict=True):
        assert np.array_equal(lead.gain, lead_of("sphere", info).gain)
        assert len(lead.gain) == info["nchan"]
