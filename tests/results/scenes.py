"""Scenes on few channels, and counts of them that tests can share."""

from functools import cache

from tests.recordings import Scene, eeg_info, quiet_count

N_CHANNELS = 20
_info = cache(lambda: eeg_info(N_CHANNELS))


def small_scene(strengths=(30, 20, 10), info=None, **options):
    return Scene(strengths, info=info or _info().copy(), **options)


@cache
def counted(strengths=(30, 20, 10), **options):
    scene = small_scene(strengths)
    return quiet_count(scene.raw(), scene.cov(), **options)
