"""The response that an analysis is fitted with."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from bvs_core.arrays import Floats
from bvs_core.design import ResponseShape, RunDesign
from bvs_core.design.hrf import LEARNED
from bvs_core.errors import DesignWarning
from bvs_core.graph import NeighbourGraph
from bvs_core.response import LearnedResponse, learn_response
from bvs_fmri.outputs import Outputs
from bvs_fmri.response.report import describe_learning, response_section

_KEY = "HemodynamicResponse"
_NOT_LEARNED = "The following model started from the canonical response, and not a learned one."


@dataclass(frozen=True)
class UsedResponse:
    """What sidecars and stored results say of a response. ``model`` is a value of ``hrf``."""

    model: str
    shape: ResponseShape = field(default_factory=ResponseShape)

    def as_metadata(self) -> dict[str, Any]:
        """One entry, to be merged into a sidecar."""
        own = {"Delay": self.shape.delay, "Width": self.shape.width, "Area": self.shape.area}
        return {_KEY: {"Model": self.model, **own}}

    @classmethod
    def stored_in(cls, metadata: Mapping[str, Any]) -> "UsedResponse | None":
        """Read that entry, which the results of releases before 0.3.0 lack."""
        if (found := metadata.get(_KEY)) is None:
            return None
        return cls(
            str(found["Model"]), ResponseShape(found["Delay"], found["Width"], found["Area"])
        )


@dataclass(frozen=True, eq=False)
class ResponseFit:
    """The designs to fit, and what was learned for them, unless their response was named."""

    designs: Sequence[RunDesign]
    learned: LearnedResponse | None = None

    @classmethod
    def as_named(cls, designs: Sequence[RunDesign]) -> "ResponseFit":
        """For a method whose own settings say when the response comes."""
        return cls([design.with_shape(ResponseShape()) for design in designs])

    @classmethod
    def of(
        cls, runs: Iterable[Floats], designs: Sequence[RunDesign], graph: NeighbourGraph
    ) -> "ResponseFit":
        """Learn the response if the designs ask for that. Otherwise ``runs`` is not touched."""
        if not designs[0].learns:
            return cls(designs)
        learned = learn_response(runs, designs, graph)
        if learned.timing_warning:
            DesignWarning.issue(learned.timing_warning)
        return cls([design.with_shape(learned.shape) for design in designs], learned)

    @property
    def used(self) -> UsedResponse:
        """The response of the designs."""
        return UsedResponse(LEARNED if self.learned else self.designs[0].hrf, self.designs[0].shape)

    def add_to(self, outputs: Outputs, places: str) -> None:
        """Add methods text and a section. ``places`` is what responded, such as "voxels"."""
        if self.learned is None:
            if self.designs[0].learns:
                outputs.methods = f"{_NOT_LEARNED} {outputs.methods}"
            return
        outputs.methods = f"{describe_learning(self.learned, places)} {outputs.methods}"
        outputs.reports.append(partial(response_section, self.learned, places))
