"""Our workflows between a pipeline's own nodes, over several subjects.

    bvs-fmri-demo demo
    python examples/own_workflow.py demo/bids out 01 02 --plugin MultiProc

It writes out/maps/_subject_<label>/ and out/voxels.tsv.
"""

import argparse
from pathlib import Path

from nipype import DataSink, Function, IdentityInterface, JoinNode, Node, SelectFiles, Workflow

from bvs_core.decisions import DecisionRule
from bvs_workflows import init_bvs_wf, init_design_wf, init_prewhiten_wf

FMRIPREP = "derivatives/fmriprep/sub-{subject}/func/sub-{subject}_task-demo_run-*"
TEMPLATES = {
    "bold_files": f"{FMRIPREP}_desc-preproc_bold.nii.gz",
    "mask_files": f"{FMRIPREP}_desc-brain_mask.nii.gz",
    "confounds_files": f"{FMRIPREP}_desc-confounds_timeseries.tsv",
    "events_files": "sub-{subject}/func/sub-{subject}_task-demo_run-*_events.tsv",
}


def count_voxels(subjects, active_files, table):
    """Write how many voxels each subject activates. This is the pipeline's own step."""
    # nipype runs a Function node without this module's imports, so it needs its own.
    from pathlib import Path

    import nibabel as nib

    counts = [(nib.load(files[0]).get_fdata() > 0).sum() for files in active_files]
    rows = [("subject", "voxels"), *zip(subjects, counts, strict=True)]
    Path(table).write_text("".join(f"{subject}\t{count}\n" for subject, count in rows))


def build(bids_dir: Path, output_dir: Path, subjects: list[str]) -> Workflow:
    """Select each subject's runs, map one contrast, and count its active voxels.

    Parameters
    ----------
    bids_dir : Path
        The demo's dataset, with its fMRIPrep-style derivatives.
    output_dir : Path
        Where the maps, the table and nipype's work folder go.
    subjects : list of str
        The subjects' labels, without ``sub-``.

    Returns
    -------
    nipype.Workflow
        The pipeline, ready to run.
    """
    each = Node(IdentityInterface(["subject"]), "each", iterables=("subject", subjects))
    files = Node(SelectFiles(TEMPLATES, base_directory=bids_dir, force_lists=True), "files")

    design = init_design_wf(contrasts=["faces=faces"])
    # Interfaces do not look for sidecars, so fMRIPrep's RepetitionTime and StartTime are set here.
    design.inputs.inputnode.repetition_times = [2.0]
    design.inputs.inputnode.start_times = [1.0]
    prewhiten = init_prewhiten_wf()
    bvs = init_bvs_wf(decision=DecisionRule(fdr=0.01))

    sink = Node(DataSink(base_directory=str(output_dir)), "sink")
    count = JoinNode(
        Function(function=count_voxels),
        name="count",
        joinsource="each",
        joinfield=["subjects", "active_files"],
    )
    count.inputs.table = str(output_dir / "voxels.tsv")

    def outputs_to_inputs(*fields: str) -> list[tuple[str, str]]:
        return [(f"outputnode.{field}", f"inputnode.{field}") for field in fields]

    workflow = Workflow("own", base_dir=output_dir / "work")
    workflow.connect(
        [
            (each, files, [("subject", "subject")]),
            (files, design, [(field, f"inputnode.{field}") for field in TEMPLATES]),
            (files, prewhiten, [("bold_files", "inputnode.bold_files")]),
            (design, prewhiten, outputs_to_inputs("design_file", "mask_file")),
            (design, bvs, outputs_to_inputs("design_file")),
            (prewhiten, bvs, outputs_to_inputs("statistics_file", "mask_file")),
            (bvs, sink, [("outputnode.ppi_files", "maps")]),
            (each, count, [("subject", "subjects")]),
            (bvs, count, [("outputnode.active_files", "active_files")]),
        ]
    )
    return workflow


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("bids_dir", type=Path)
    parser.add_argument("output_dir", type=Path)
    parser.add_argument("subjects", nargs="+")
    parser.add_argument("--plugin", default="Linear")
    options = parser.parse_args()
    workflow = build(options.bids_dir.resolve(), options.output_dir.resolve(), options.subjects)
    workflow.config["execution"]["poll_sleep_duration"] = 0.1
    workflow.run(options.plugin)
