"""The inputs that the interfaces of the voxelwise methods start from."""

import pytest

from bvs_interfaces import HRFConvolution


@pytest.fixture
def first_level_inputs(study, tmp_path):
    """Make the design of the simulated study, and return the inputs of Prewhiten."""

    def found(pattern):
        return sorted(map(str, study.rglob(pattern)))

    def make(**options):
        convolution = HRFConvolution(
            bold_files=found("*bold.nii.gz"),
            events_files=found("*events.tsv"),
            confounds_files=found("*timeseries.tsv"),
            repetition_times=2.0,
            start_times=1.0,
            **options,
        )
        return {
            "bold_files": found("*bold.nii.gz"),
            "design_file": convolution.run(cwd=str(tmp_path)).outputs.design_file,
            "mask_file": found("*mask.nii.gz")[0],
        }

    return make
