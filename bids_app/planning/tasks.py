"""The work that a plan hands over to be run."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from nipype import Workflow

from bids_app.options.request import Request


@dataclass(frozen=True)
class Task:
    """A workflow, and its name in messages."""

    label: str
    workflow: Workflow


@dataclass(frozen=True)
class Batch:
    """The work of a subject or of the group. Each builder gives None if it is up to date."""

    top_folder: str
    builders: Sequence[Callable[[Request], Task | None]]
