"""Add anatomy to a cohort's dipoles, whether they were just fitted or resumed."""

from dataclasses import replace

import numpy as np

from ...io.mri import Subject
from ...results import anatomy
from ...results.file_count import FileCount
from ...text import one_line
from .one_file import collected_warnings, reason_for

# By this a resumed row's warnings about an earlier run's MRI are known.
_PREFIX = "Anatomy: "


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
                for place in anatomy.describe(positions, subject)
            )
            problems = [one_line(warning.message) for warning in caught]
        except Exception as error:
            found = ({"mni_mm": None, "label": None},) * len(dipoles)
            problems = [reason_for(error)]
    kept = [text for text in row.warnings if not text.startswith(_PREFIX)]
    warnings = (*kept, *(_PREFIX + text for text in problems))
    return replace(row, anatomy=found, warnings=warnings)
