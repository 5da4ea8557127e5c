"""The result of a count of dipoles."""

from .count import SourceCount
from .dipole_evidence import DipoleEvidence


class DipoleCount(DipoleEvidence, SourceCount):
    """A number of dipoles, with the dipoles and the evidence for them.

    It is a `SourceCount` whose integer is the number of dipoles. Get one from
    `estimate_n_sources` with ``forward``.
    """

    def __repr__(self) -> str:
        warnings = [found.code for found in self.diagnostics if found.is_warning]
        return (
            f"<DipoleCount | {self._title()}, {self.gof:.0%} explained, forward: "
            f"{self.settings['forward']}, {self.n_samples} sample"
            f"{'s' * (self.n_samples != 1)}, noise: {self.settings['dipole_noise']}"
            f"{', warnings: ' * bool(warnings)}{', '.join(warnings)}>"
        )

    def _title(self) -> str:
        remark = "" if self.conclusive else " (inconclusive)"
        return f"{int(self)} dipole{'s' * (self != 1)}{remark}"
