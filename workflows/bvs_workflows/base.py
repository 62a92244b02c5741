"""A workflow that carries its own methods text, and the nodes that every workflow has."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, Self

from nipype import IdentityInterface, Node, Workflow


class DescribedWorkflow(Workflow):
    """A workflow whose ``bundle`` output is one step of an analysis.

    Parameters
    ----------
    name : str
    step : str
        A method's name, "design" or "noise".
    description : str
        Its share of the methods paragraph, as far as that is known before the fit. The report has
        the result's own.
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
        self._planned = description, list(references)

    @property
    def is_reworded(self) -> bool:
        """Whether a program has changed the text, which then takes the place of the result's."""
        return (self.description, self.references) != self._planned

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


def set_files(node: Node, **files: Path | str | None) -> Node:
    """Give a node those of some optional files that are there."""
    node.inputs.trait_set(**{n: str(Path(file).absolute()) for n, file in files.items() if file})
    return node


def boundary(name: str, fields: Sequence[str], **values: Any) -> Node:
    """An ``inputnode`` or ``outputnode``."""
    node = Node(IdentityInterface(fields=list(fields), mandatory_inputs=False), name=name)
    node.inputs.trait_set(**values)
    return node


def same(*fields: str) -> list[tuple[str, str]]:
    """Connections between fields of the same name."""
    return [(field, field) for field in fields]
