"""A workflow that carries its own methods text, and the nodes that every workflow has."""

from collections.abc import Sequence
from typing import Any

from nipype import IdentityInterface, Node, Workflow


class DescribedWorkflow(Workflow):
    """A workflow whose ``bundle`` output is one ``part`` of an analysis.

    ``description`` is its share of the report's methods paragraph, and ``references`` are the
    works that this cites.
    """

    def __init__(
        self, name: str, part: str, description: str = "", references: Sequence[str] = ()
    ) -> None:
        super().__init__(name=name)
        self.part = part
        self.description = description
        self.references = list(references)


def boundary(name: str, fields: Sequence[str], **values: Any) -> Node:
    """An ``inputnode`` or ``outputnode``."""
    node = Node(IdentityInterface(fields=list(fields), mandatory_inputs=False), name=name)
    node.inputs.trait_set(**values)
    return node


def same(*fields: str) -> list[tuple[str, str]]:
    """Connections between fields of the same name."""
    return [(field, field) for field in fields]
