"""Count one file of a cohort, and record what it was counted from or why it failed."""

import copy
import hashlib
import io
import re
import threading
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, redirect_stdout
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple, Self

import mne
import numpy as np

from ..api.count import estimate_n_sources
from ..data.reference import NoiseCov
from ..diagnostics import one_line
from ..head import read_forward
from ..io import empty_room, recordings
from ..io.bids import ENTITIES, entities_of
from ..io.formats.reading import Content
from ..io.mri import Subject
from ..results.table import anatomy_of
from .row import FileCount

_DIGITS = 10
_INFO_KEYS = ("ch_names", "bads", "sfreq", "highpass", "lowpass")
_PATTERN = re.compile(r"(\d+)of(\d+)" + rf"-([0-9a-f]{{{_DIGITS}}})" * 4)
EMPTY_ROOM = "emptyroom"
# MNE's log level and Python's warning filters belong to the whole process.
_ONE_FILE_AT_A_TIME = threading.Lock()
_EXPECTED = (ValueError, TypeError, OSError, ImportError)
# By this a resumed row's warnings about an earlier run's MRI are known.
_PREFIX = "Anatomy: "


class Fingerprint(NamedTuple):
    """A row's place among its file's rows, and digests of what it depends on."""

    options: str
    references: str  # the noise, the info and the forward solution
    file: str
    state: str = ""  # the sizes and dates of all the files
    row: int = 1
    n_rows: int = 1

    def __str__(self) -> str:
        digests = (self.options, self.references, self.file, self.state)
        return "-".join((f"{self.row}of{self.n_rows}", *digests))

    @classmethod
    def parsed(cls, text: str | None) -> Self | None:
        """Return the fingerprint that a cell spells in full, or None."""
        if not (found := _PATTERN.fullmatch(text or "")):
            return None
        row, n_rows, options, references, file, state = found.groups()
        return cls(options, references, file, state, int(row), int(n_rows))


def digest(value: Any) -> str:
    """Return a short hash that is the same for an equal value in another process."""
    text = repr(_comparable(value)).encode(errors="backslashreplace")
    return hashlib.sha256(text).hexdigest()[:_DIGITS]


def state_of(paths: Iterable[Path]) -> str:
    """Return a digest that changes when any file of these recordings does."""
    parts = [part for path in paths for part in recordings.members(path)]
    stats = [part.stat() for part in parts if part.exists()]
    return digest([(stat.st_size, stat.st_mtime_ns) for stat in stats])


def _comparable(value: Any) -> Any:
    """Spell alike what means the same: 1 and 1.0, or a list and a tuple."""
    if isinstance(value, np.random.Generator):
        value = value.bit_generator.state
    if isinstance(value, str | slice | None):
        return value
    if isinstance(value, Path):  # a link's target may change; its folder names it
        return str(value.parent.resolve() / value.name)
    if isinstance(value, int | float | np.number):
        return int(value) if float(value).is_integer() else float(value)
    if type(value) is dict:
        return sorted((str(key), _comparable(item)) for key, item in value.items())
    if isinstance(value, list | tuple | range):
        return [_comparable(item) for item in value]
    if isinstance(value, np.ndarray):
        if value.dtype.kind != "f":  # such as picks, which may also be a list
            return _comparable(value.tolist())
        return value.shape, hashlib.sha256(value.tobytes()).hexdigest()
    return _comparable(_content(value))


def _content(value: Any) -> Any:
    """Return what tells an object from another. Its pickle differs from run to run."""
    if isinstance(value, mne.Info | mne.Covariance):
        projectors = [projector["data"]["data"] for projector in value["projs"]]
        if isinstance(value, mne.Covariance):
            return [
                value[key] for key in ("names", "bads", "nfree", "data")
            ], projectors
        return [value[key] for key in _INFO_KEYS], value.get_channel_types(), projectors
    if isinstance(value, mne.Forward):
        return value["sol"]["row_names"], value["sol"]["data"]
    # The start of a recording shows its processing, and spares reading it all.
    if isinstance(value, mne.io.BaseRaw):
        marks = value.annotations
        start = value.get_data(stop=min(value.n_times, 1000), verbose="error")
        return value.info, value.n_times, marks.onset, marks.duration, start
    if isinstance(value, mne.BaseEpochs):
        return value.info, value.events, value[:1].get_data(verbose="error")
    if isinstance(value, mne.Evoked):
        return value.info, value.nave, value.data
    return dict(value) if isinstance(value, Mapping) else repr(value)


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
        found = entities_of(self.path)
        entities = {name: found[name] for name in ENTITIES if name in found}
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


def located(rows: list[FileCount], subject: Subject | None) -> list[FileCount]:
    """Return the rows with their dipoles' anatomy. A bad MRI costs no count."""
    return rows if subject is None else [_located(row, subject) for row in rows]


def _located(row: FileCount, subject: Subject) -> FileCount:
    if not (dipoles := row.to_dict()["dipoles"]):
        return row
    # The rounded places are all that a resumed row has, so a new one uses them too.
    positions = np.array([dipole["position_mm"] for dipole in dipoles]) / 1e3
    with collected_warnings() as caught:
        try:
            found = tuple(
                {
                    "mni_mm": [round(place[f"mni_{axis}"], 1) for axis in "xyz"],
                    "label": place["label"],
                }
                for place in anatomy_of(positions, subject)
            )
            problems = [one_line(warning.message) for warning in caught]
        except Exception as error:
            found = ({"mni_mm": None, "label": None},) * len(dipoles)
            problems = [reason_for(error)]
    kept = [text for text in row.warnings if not text.startswith(_PREFIX)]
    warnings = (*kept, *(_PREFIX + text for text in problems))
    return replace(row, anatomy=found, warnings=warnings)
