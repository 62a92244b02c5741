"""The work that a plan hands over to be run."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from nipype import Workflow


@dataclass(frozen=True)
class Task:
    """A workflow, and its name in messages."""

    label: str
    workflow: Workflow


@dataclass(frozen=True)
class Batch:
    """The work of a subject or of the group.

    Each builder takes the number of threads, and gives None if its results are up to date.
    """

    top_folder: str
    builders: Sequence[Callable[[int], Task | None]]
