"""Count one file of a cohort, and turn whatever goes wrong into its row."""

import copy
import io
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import mne

from ...inputs.forward import read_forward
from ...inputs.reference import NoiseCov
from ...io import empty_room, recordings
from ...io.bids import layout
from ...io.formats.reading import Content
from ...io.mri import Subject
from ...results.file_count import FileCount
from ...text import one_line
from ..count import estimate_n_sources
from .fingerprint import Fingerprint, state_of

EMPTY_ROOM = "emptyroom"
# MNE's log level and Python's warning filters belong to the whole process.
_ONE_FILE_AT_A_TIME = threading.Lock()
_EXPECTED = (ValueError, TypeError, OSError, ImportError)


@dataclass(frozen=True)
class Options:
    """What all files are counted with. ``counting`` goes to `estimate_n_sources`."""

    condition: str | None
    counting: dict[str, Any]


@dataclass(frozen=True)
class Job:
    """One file, and all that its count depends on."""

    name: str
    path: Path
    noise: NoiseCov | Path
    info: mne.Info | Path | None
    forward: Any
    options: Options
    fingerprint: Fingerprint
    # No count depends on this, so a resumed run may add it or change it.
    subject: Subject | None = None

    def noise_source(self) -> NoiseCov | Path:
        """Return the noise, or the empty room that the dataset now has for the file."""
        is_own = isinstance(self.noise, str) and self.noise == EMPTY_ROOM
        return empty_room.find(self.path) if is_own else self.noise

    def state(self, noise: Any) -> str:
        """Return a digest of the files as they are now, given the noise's."""
        sources = (self.path, noise, self.info, self.forward)
        return state_of(source for source in sources if isinstance(source, Path))

    def failed(self, reason: str) -> list[FileCount]:
        """Return the one row of a file that could not be read."""
        row = FileCount(self.name, self.options.condition, None, reason, ())
        return self.labelled([row], self.noise, self.state(self.noise))

    def labelled(
        self, rows: list[FileCount], noise: Any, state: str
    ) -> list[FileCount]:
        """Add to each row where it came from."""
        found = layout.entities_of(self.path)
        entities = {name: found[name] for name in layout.ENTITIES if name in found}
        return [
            replace(
                row,
                entities=entities or None,
                noise_file=str(noise) if isinstance(noise, Path) else None,
                fingerprint=str(
                    self.fingerprint._replace(row=k, n_rows=len(rows), state=state)
                ),
            )
            for k, row in enumerate(rows, start=1)
        ]


def count_file(job: Job) -> list[FileCount]:
    """Return a row for each thing to count in the file."""
    with collected_warnings() as caught:
        try:
            content = recordings.read(job.path, job.info)
            parts = _parts(content, job.options.condition)
            source = job.noise_source()
            state = job.state(source)
            noise, options = _references(job, content, source)
        except Exception as error:
            return job.failed(reason_for(error))
        reading = tuple(dict.fromkeys(one_line(found.message) for found in caught))
        rows = []
        for label, inst in parts:
            try:
                result = estimate_n_sources(
                    inst,
                    noise,
                    verbose="error",
                    **options | copy.deepcopy(job.options.counting),
                )
            except Exception as error:
                rows.append(
                    FileCount(job.name, label, None, reason_for(error), reading)
                )
                continue
            doubts = [one_line(d) for d in result.diagnostics if d.is_warning]
            rows.append(FileCount(job.name, label, result, None, (*reading, *doubts)))
    return job.labelled(rows, source, state)


@contextmanager
def collected_warnings() -> Iterator[list[warnings.WarningMessage]]:
    """Keep warnings, stop MNE from also logging them, and drop what readers print."""

    def silent(_: Any) -> bool:
        return False

    with (
        _ONE_FILE_AT_A_TIME,
        redirect_stdout(io.StringIO()),
        mne.use_log_level("warning"),
        warnings.catch_warnings(record=True) as caught,
    ):
        warnings.simplefilter("ignore")
        warnings.simplefilter("always", RuntimeWarning)
        mne.utils.logger.addFilter(silent)
        try:
            yield caught
        finally:
            mne.utils.logger.removeFilter(silent)


def _references(
    job: Job, content: Content, noise: NoiseCov | Path
) -> tuple[NoiseCov, dict[str, Any]]:
    """Read the noise, and the info and forward solution that the count needs."""
    options = {}
    if isinstance(content, mne.Covariance):
        options["info"] = _covariance_info(job.info)
    if job.forward is not None:
        options["forward"] = read_forward(job.forward)
    if isinstance(noise, Path):
        noise = recordings.read_noise(noise, job.info)
    return noise, options


def _parts(content: Content, condition: str | None) -> list[tuple[str | None, Any]]:
    """Return what to count in a file, each with its condition."""
    if isinstance(content, list):
        known = [evoked.comment for evoked in content]
        chosen = [(e.comment, e) for e in content if condition in (None, e.comment)]
        if chosen:
            return chosen
    elif condition is None:
        return [(None, content)]
    elif isinstance(content, mne.BaseEpochs):
        try:
            return [(condition, content[condition])]
        except KeyError:
            known = list(content.event_id)
    else:
        raise ValueError("Only epochs and evoked files have conditions. Ask for none.")
    choices = ", ".join(map(repr, known))
    raise ValueError(f"There is no condition {condition!r}. Choose one of {choices}.")


def _covariance_info(info: mne.Info | Path | None) -> mne.Info:
    if info is None:
        raise ValueError(
            "This is a covariance, which has no channel types or filters. To count it, "
            "name its recording as info (--info in the command); if it is the noise, "
            "give it as noise_cov (--noise)."
        )
    return recordings.read_info(info) if isinstance(info, Path) else info


def reason_for(error: BaseException) -> str:
    """Word an error in one line, with its type if that is an unexpected one."""
    if isinstance(error, _EXPECTED):
        return one_line(error)
    return one_line(f"{type(error).__name__}: {error}")
