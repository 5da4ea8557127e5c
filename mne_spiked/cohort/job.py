"""Count one file of a cohort, and record what it was counted from or why it failed."""

import hashlib
import io
import re
import threading
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, redirect_stdout
from copy import deepcopy
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import mne
import numpy as np

from .._version import __version__
from ..api.count import estimate_n_sources
from ..diagnostics import one_line
from ..head import is_bem, read_forward
from ..io import bids, empty_room, recordings, sidecars
from ..io.mri import Subject
from ..results.table import anatomy_of
from .row import FileCount

EMPTY_ROOM, VERSION = "emptyroom", f"v{__version__}"
_INFO_KEYS = ("ch_names", "bads", "sfreq", "highpass", "lowpass", "projs")
# MNE's log level and Python's warning filters belong to the whole process.
_ONE_FILE_AT_A_TIME = threading.Lock()
_EXPECTED = (str, ValueError, TypeError, OSError, ImportError)
# By this a resumed row's warnings about an earlier run's MRI are known.
_PREFIX = "Anatomy: "


class Fingerprint(NamedTuple):
    """A row's place among its file's rows, and digests of what it depends on."""

    version: str
    place: str  # such as 1of2
    options: str
    references: str  # the noise, the info, the head model and the montage
    file: str
    state: str  # the sizes and dates of all the files


def digest(value: Any) -> str:
    """Return a short hash that is the same for an equal value in another process."""
    text = repr(_comparable(value)).encode(errors="backslashreplace")
    return hashlib.sha256(text).hexdigest()[:10]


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
    if isinstance(value, mne.Info):
        return [value[key] for key in _INFO_KEYS], value.get_channel_types()
    if isinstance(value, mne.Projection):
        return value["data"]["data"]
    if isinstance(value, mne.Covariance):
        return [value[key] for key in ("names", "bads", "nfree", "data", "projs")]
    if isinstance(value, mne.channels.DigMontage):
        return value.get_positions()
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


class Job(NamedTuple):
    """One file, and all that its count depends on. What is in a file is a Path."""

    name: str
    path: Path
    fingerprint: Fingerprint
    condition: str | None
    counting: dict[str, Any]  # for estimate_n_sources
    noise: Any
    info: Any
    forward: Any
    montage: Any
    # Only a count in a BEM depends on these, so a resumed run may add or change them.
    trans: Any
    subject: Subject | None

    def with_room(self) -> "Job":
        """Return the job with the empty room that its dataset now has, if it asks."""
        is_own = isinstance(self.noise, str) and self.noise == EMPTY_ROOM
        return self._replace(noise=empty_room.find(self.path)) if is_own else self

    def state(self, trans: Any = None) -> str:
        """Return a digest that changes when any of its files does, or ``trans``."""
        sources = (self.path, self.noise, self.info, self.forward, trans)
        paths = (source for source in sources if isinstance(source, Path))
        stats = [part.stat() for path in paths for part in recordings.members(path)]
        return digest([trans, [(stat.st_size, stat.st_mtime_ns) for stat in stats]])

    def failed(self, error: BaseException | str) -> list[FileCount]:
        """Return the one row of a file that could not be read."""
        row = FileCount(self.name, self.condition, None, _reason(error), ())
        return self.labelled([row], self.state())

    def labelled(self, rows: list[FileCount], state: str) -> list[FileCount]:
        """Add to each row where it came from."""
        mark = self.fingerprint._replace(state=state)
        noise_file = str(self.noise) if isinstance(self.noise, Path) else None
        return [
            replace(
                row,
                fname=self.name,
                entities=bids.shown_entities(self.path) or None,
                noise_file=noise_file or row.noise_file,
                fingerprint="-".join(mark._replace(place=f"{k}of{len(rows)}")),
            )
            for k, row in enumerate(rows, start=1)
        ]


def count_file(job: Job) -> list[FileCount]:
    """Return a row for each thing to count in the file."""
    with collected_warnings() as caught:
        try:
            parts, info = _read(job)
            job = job.with_room()
            options = {"noise_cov": job.noise, "verbose": "error"}
            if isinstance(parts[0][1], mne.Covariance):
                options["info"] = info
            if job.forward is not None:
                options["forward"] = read_forward(job.forward)
                if is_bem(options["forward"]) or job.subject is None:
                    options["trans"] = job.trans
            state = job.state(options.get("trans"))
            if isinstance(job.noise, Path):
                options["noise_cov"] = recordings.read_noise(job.noise, job.info)
        except Exception as error:
            return job.failed(error)
        reading = tuple(dict.fromkeys(one_line(found.message) for found in caught))
        rows = []
        for label, inst in parts:
            try:
                result = estimate_n_sources(inst, **options, **deepcopy(job.counting))
            except Exception as error:
                rows.append(FileCount(job.name, label, None, _reason(error), reading))
                continue
            doubts = [one_line(d) for d in result.diagnostics if d.is_warning]
            rows.append(FileCount(job.name, label, result, None, (*reading, *doubts)))
    return [located(row, job, info) for row in job.labelled(rows, state)]


@contextmanager
def collected_warnings() -> Iterator[list[warnings.WarningMessage]]:
    """Keep warnings, stop MNE from also logging them, and drop what readers print."""
    with (
        _ONE_FILE_AT_A_TIME,
        redirect_stdout(io.StringIO()),
        mne.use_log_level("warning"),
        warnings.catch_warnings(record=True) as caught,
    ):
        warnings.simplefilter("ignore")
        warnings.simplefilter("always", RuntimeWarning)
        mne.utils.logger.addFilter(silent := lambda _: False)
        try:
            yield caught
        finally:
            mne.utils.logger.removeFilter(silent)


def _read(job: Job) -> tuple[list[tuple[str | None, Any]], mne.Info]:
    """Return what to count in a file, each with its condition, and their channels."""
    parts = _parts(recordings.read(job.path, job.info), job.condition)
    if not isinstance(parts[0][1], mne.Covariance):
        infos = [inst.info for _, inst in parts]
    elif job.info is not None:
        infos = [recordings.read_info(job.info)]
    else:
        raise ValueError(
            "This is a covariance, which has no channel types or filters. To count it, "
            "name its recording as info (--info in the command); if it is the noise, "
            "give it as noise_cov (--noise)."
        )
    for info in () if job.montage is None else infos:
        sidecars.apply_montage(job.montage, info)
    return parts, infos[0]


def _parts(content: Any, condition: str | None) -> list[tuple[str | None, Any]]:
    if isinstance(content, list):
        known = [evoked.comment for evoked in content]
        if chosen := [(e.comment, e) for e in content if _has(e.comment, condition)]:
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


def _has(comment: str | None, condition: str | None) -> bool:
    """Tell whether each event type in an average, as MNE lists them, has the tags."""
    if condition is None or comment == condition:
        return True
    terms = re.split(r" [+-] ", re.sub(r"[()]|-?[\d.]+ [\u00d7*] ", "", comment or ""))
    return all(set(condition.split("/")) <= set(term.split("/")) for term in terms)


def _reason(error: BaseException | str) -> str:
    """Word an error in one line, with its type if that is an unexpected one."""
    kind = "" if isinstance(error, _EXPECTED) else f"{type(error).__name__}: "
    text = f"{kind}{error}".replace("set_montage()", "set_montage() (or use --montage)")
    return one_line(text)


def located(row: FileCount, job: Job, info: mne.Info | None = None) -> FileCount:
    """Return a row with its dipoles' anatomy. A bad MRI costs no count."""
    if (subject := job.subject) is None or not (dipoles := row.to_dict()["dipoles"]):
        return row
    # The rounded places are all that a resumed row has, so a new one uses them too.
    positions = np.array([dipole["position_mm"] for dipole in dipoles]) / 1e3
    with collected_warnings() as caught:
        try:
            if subject.is_generic:
                info = info or _read(job)[1]
                caught.clear()  # the row has those from reading
                subject = subject.fitted_to(info)
            found = tuple(
                {"mni_mm": [round(x, 1) for x in mni], "label": label}
                for *mni, label in map(dict.values, anatomy_of(positions, subject))
            )
            problems = [one_line(warning.message) for warning in caught]
        except Exception as error:
            found = ({"mni_mm": None, "label": None},) * len(dipoles)
            problems = [_reason(error)]
    kept = [text for text in row.warnings if not text.startswith(_PREFIX)]
    warnings = (*kept, *(_PREFIX + text for text in problems))
    return replace(row, anatomy=found, warnings=warnings)
