"""The report's methods text is that of the fit, unless a program has changed the workflow's."""

from dataclasses import replace

import pytest

from bvs_core.noise import pool_runs
from bvs_fmri.noise.first_level import FirstLevel
from bvs_fmri.space import load_space
from bvs_interfaces import Prewhiten
from bvs_workflows import init_bvs_wf, init_group_wf


@pytest.fixture
def report_of(first_level_inputs, tmp_path):
    """Run a stage on statistics without residuals, which allow no null maps."""
    inputs = first_level_inputs()
    whitened = Prewhiten(**inputs).run(cwd=str(tmp_path)).outputs
    fitted = FirstLevel.load(whitened.statistics_file, load_space(whitened.mask_file))
    pooled = pool_runs([replace(run, residuals=None) for run in fitted.pooled.runs])

    def run(stage):
        stage.get_node("inputnode").inputs.trait_set(
            statistics_file=str(replace(fitted, pooled=pooled).save(tmp_path / "bare.npz")),
            mask_file=whitened.mask_file,
            design_file=inputs["design_file"],
        )
        workflow = init_group_wf([stage], output_dir=tmp_path / "out", entities={"sub": "01"})
        workflow.base_dir = str(tmp_path / "work")
        workflow.run()
        return (tmp_path / "out/sub-01.html").read_text()

    return run


def test_the_text_says_what_was_done_and_not_what_was_planned(report_of):
    stage = init_bvs_wf()
    assert "Error rates were calibrated on" in stage.description
    report = report_of(stage)
    assert "Error rates were calibrated on" not in report and "with no calibration" in report


def test_a_programs_own_text_and_references_reach_the_report(report_of):
    stage = init_bvs_wf()
    stage.description = "Our own account of the selection."
    stage.references.append("Our own protocol (2020).")
    report = report_of(stage)
    assert stage.description in report and "Our own protocol (2020)." in report
    assert "with no calibration" not in report
