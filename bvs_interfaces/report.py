"""The interface that writes a report."""

from pathlib import Path
from typing import Any

from nipype.interfaces.base import File, TraitedSpec, traits

from bvs_core.compute import Progress
from bvs_fmri.derivatives.bundle import Bundle
from bvs_fmri.report.page import write_report
from bvs_interfaces.stage import Stage, StageInputSpec


class _HTMLReportInputSpec(StageInputSpec):
    output_dir = traits.Str(mandatory=True, hash_files=False, desc="top of the output dataset")
    owner = traits.Str(mandatory=True, desc="'sub-<label>' or 'group'")


class _HTMLReportOutputSpec(TraitedSpec):
    report_file = File(exists=True, desc="a single HTML file that needs no network")


class HTMLReport(Stage):
    """Report on all that has been published for a subject or for the group.

    >>> HTMLReport(output_dir="out", owner="sub-01").inputs.owner
    'sub-01'
    """

    input_spec = _HTMLReportInputSpec
    output_spec = _HTMLReportOutputSpec
    _always_run = True

    def compute(self, bundle: Bundle, progress: Progress) -> dict[str, Any]:
        output_dir = Path(self.inputs.output_dir).absolute()
        return {"report_file": write_report(output_dir, self.inputs.owner)}
