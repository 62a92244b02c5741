"""The specification that options make: conditions by ``trial_type``, and confounds by name."""

from collections.abc import Sequence
from dataclasses import dataclass

from bvs_core.design import Condition, DesignSettings, parse_contrast
from bvs_fmri.design.confounds import Confounds, read_confounds, with_extra_confounds
from bvs_fmri.design.events import read_conditions
from bvs_fmri.design.settings import RegressorSettings
from bvs_fmri.design.specification import RunFiles, Specification


def from_options(
    settings: DesignSettings, regressors: RegressorSettings, contrasts: Sequence[str]
) -> Specification:
    """The specification of these settings, with each contrast written as ``NAME=EXPR``."""
    return Specification(
        settings,
        regressors,
        open_run=lambda files: _PlainRun(files, regressors),
        contrasts=[parse_contrast(text) for text in contrasts],
        confounds=regressors.confounds or (),
    )


@dataclass(frozen=True)
class _PlainRun:
    files: RunFiles
    regressors: RegressorSettings

    def conditions(self, run_end: float) -> list[Condition]:
        return read_conditions(self.files.events, run_end, self.regressors, self.files.amplitudes)

    def confounds(self, n_volumes: int) -> Confounds:
        files = self.files
        found = read_confounds(files.confounds, files.bold, n_volumes, self.regressors, files.used)
        return with_extra_confounds(found, files.extra_confounds, files.bold)

    def lacking(self, conditions: Sequence[Condition]) -> set[str]:
        columns = [condition.column for condition in conditions if condition.column.modulator]
        found = {text for c in columns for text in (c.modulator, f"{c.condition}:{c.modulator}")}
        return set(self.regressors.modulators) - found
