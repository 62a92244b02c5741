"""From bundles to derivatives and a report."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from nipype import Merge, Node, Workflow

from bvs_interfaces.report import HTMLReport
from bvs_interfaces.writer import DerivativesWriter
from bvs_workflows.base import DescribedWorkflow, boundary, same


def connect_outputs(
    workflow: Workflow,
    stages: Sequence[DescribedWorkflow],
    output_dir: Path | str,
    entities: Mapping[str, str],
    provenance: Mapping[str, Any] | None,
) -> None:
    """Publish the ``bundle`` of each stage, report on them, and add the ``outputnode``."""
    output_dir = str(Path(output_dir).absolute())
    gather = Node(Merge(len(stages)), "gather", run_without_submitting=True)
    writer = DerivativesWriter(
        output_dir=output_dir,
        entities=dict(entities),
        descriptions={stage.step: stage.description for stage in stages if stage.is_reworded},
        references={stage.step: stage.references for stage in stages if stage.is_reworded},
        **(provenance or {}),
    )
    write = Node(writer, "write")
    report = Node(HTMLReport(output_dir=output_dir), "report")
    outputnode = boundary("outputnode", ["out_files", "report_file"])
    for number, stage in enumerate(stages, start=1):
        workflow.connect(stage, "outputnode.bundle", gather, f"in{number}")
    workflow.connect(
        [
            (gather, write, [("out", "bundles")]),
            (write, report, same("owner")),
            (write, outputnode, same("out_files")),
            (report, outputnode, same("report_file")),
        ]
    )
