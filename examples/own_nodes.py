"""Our interfaces as the nodes of a pipeline: two methods share one run's prewhitening.

    bvs-fmri-demo demo
    python examples/own_nodes.py demo/bids out --plugin MultiProc

It writes effect maps to out/selected/ and out/smoothed/.
"""

import argparse
from pathlib import Path

from nipype import DataSink, Node, Workflow

from bvs_interfaces import AdaptiveGMRF, AnalysisMask, HRFConvolution, Prewhiten, SpatialBVS

RUN = "sub-01/func/sub-01_task-demo_run-1"


def build(bids_dir: Path, output_dir: Path) -> Workflow:
    """Connect the nodes. Every setting is an input of its interface, under its field's name.

    Parameters
    ----------
    bids_dir : Path
        The demo's dataset, with its fMRIPrep-style derivatives.
    output_dir : Path
        Where the maps and nipype's work folder go.

    Returns
    -------
    nipype.Workflow
        The pipeline, ready to run.
    """
    fmriprep = bids_dir / "derivatives" / "fmriprep"
    bold = [f"{fmriprep / RUN}_space-MNI152NLin2009cAsym_desc-preproc_bold.nii.gz"]
    brain = [f"{fmriprep / RUN}_space-MNI152NLin2009cAsym_desc-brain_mask.nii.gz"]
    convolution = HRFConvolution(
        bold_files=bold,
        events_files=[f"{bids_dir / RUN}_events.tsv"],
        confounds_files=[f"{fmriprep / RUN}_desc-confounds_timeseries.tsv"],
        repetition_times=[2.0],
        start_times=[1.0],
        contrasts=["faces=faces"],
    )
    design = Node(convolution, "design")
    mask = Node(AnalysisMask(bold_files=bold, mask_files=brain), "mask")
    prewhiten = Node(Prewhiten(bold_files=bold, noise_model="ar2"), "prewhiten")
    methods = {
        "selected": SpatialBVS(neighbours=18, stream="sub-01"),
        "smoothed": AdaptiveGMRF(effect_size=0.5, stream="sub-01"),
    }
    sink = Node(DataSink(base_directory=str(output_dir)), "sink")

    workflow = Workflow("own", base_dir=output_dir / "work")
    workflow.connect(design, "design_file", prewhiten, "design_file")
    workflow.connect(mask, "mask_file", prewhiten, "mask_file")
    for name, interface in methods.items():
        method = Node(interface, name)
        workflow.connect(design, "design_file", method, "design_file")
        workflow.connect(prewhiten, "statistics_file", method, "statistics_file")
        workflow.connect(prewhiten, "mask_file", method, "mask_file")
        workflow.connect(method, "effect_files", sink, name)
    return workflow


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("bids_dir", type=Path)
    parser.add_argument("output_dir", type=Path)
    parser.add_argument("--plugin", default="Linear")
    options = parser.parse_args()
    workflow = build(options.bids_dir.resolve(), options.output_dir.resolve())
    workflow.config["execution"]["poll_sleep_duration"] = 0.1
    workflow.run(options.plugin)
