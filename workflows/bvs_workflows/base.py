"""A workflow that carries its own methods text, and the nodes that every workflow has."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, Self

from nipype import IdentityInterface, Node, Workflow

from bvs_core.decisions import DecisionRule


class DescribedWorkflow(Workflow):
    """A workflow whose ``bundle`` output is one step of an analysis.

    Parameters
    ----------
    name : str
    step : str
        A method's name, "design" or "noise".
    description : str
        Its share of the report's methods paragraph.
    references : list of str
        The works that this cites.
    """

    def __init__(
        self, name: str, step: str, description: str = "", references: Sequence[str] = ()
    ) -> None:
        super().__init__(name=name)
        # ``part`` is the step's name in release 0.1.0.
        self.step = self.part = step
        self.description = description
        self.references = list(references)

    def name_clusters(self, node: Node, labels_file: Path | str | None) -> None:
        """Give a node the atlas that names its clusters, if there is one, and say so."""
        if labels_file is not None:
            node.inputs.labels_file = str(Path(labels_file).absolute())
            self.description += f" Clusters were named from the atlas {Path(labels_file).name}."

    def around(self, node: Node, inputs: Sequence[str]) -> Self:
        """Hold one node, and pass on these of its inputs and all of its outputs."""
        outputs = node.outputs.copyable_trait_names()
        self.connect(
            [
                (boundary("inputnode", inputs), node, same(*inputs)),
                (node, boundary("outputnode", outputs), same(*outputs)),
            ]
        )
        return self


RESIDUAL_NULL_MAPS = (
    "made by testing the whitened residuals against random regressors with the spectrum of the "
    "contrast's regressor"
)


def describe_decision(rule: DecisionRule, n_null_maps: int, null_maps: str) -> str:
    """The methods text's sentences on error rates.

    ``rule`` has its default filled in, and ``null_maps`` says how they were made.
    """
    if not n_null_maps:
        return f"Voxels were called active at {rule.describe()}, with no calibration."
    return (
        f"Error rates were calibrated on {n_null_maps} null maps for each contrast, {null_maps}. "
        "Each was scored like the real map. The false discovery rate at a score was estimated as "
        "the mean number of voxels that reach it in a map, capped at the real map's number and "
        "divided by it. A cluster's family-wise p compares its summed score with the largest in "
        "each null map. "
        f"Voxels were called active at {rule.describe(calibrated=True)}."
    )


def describe_mask(mask_file: Path | str) -> str:
    """The methods text's sentence on a user's mask."""
    return f"The analysis and its error rates were restricted to the mask {Path(mask_file).name}."


def boundary(name: str, fields: Sequence[str], **values: Any) -> Node:
    """An ``inputnode`` or ``outputnode``."""
    node = Node(IdentityInterface(fields=list(fields), mandatory_inputs=False), name=name)
    node.inputs.trait_set(**values)
    return node


def same(*fields: str) -> list[tuple[str, str]]:
    """Connections between fields of the same name."""
    return [(field, field) for field in fields]
