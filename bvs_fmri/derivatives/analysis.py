"""Saving results that were made in memory, with the steps that they came from."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from bvs_core.errors import InputError
from bvs_fmri.derivatives.bundle import Bundle
from bvs_fmri.derivatives.records import read_records
from bvs_fmri.derivatives.writer import Writer
from bvs_fmri.figures.brain import Drawing
from bvs_fmri.files.names import stem_of, top_folder_of
from bvs_fmri.outputs import Outputs
from bvs_fmri.space import HeldImage

UNNAMED = "unnamed"
"""The label in the files of a subject who has none."""


@dataclass(frozen=True, eq=False)
class Analysis:
    """What the results of one fitted model have in common.

    Attributes
    ----------
    entities
        They start the names of its files, and set its random streams apart.
    steps, warnings
        The outputs of the design and of the noise model, and what the fit warned of.
    fingerprint
        Digests of the data and the design. Results that disagree on one cannot share a report.
    sources
        The URIs of the inputs that were files.
    """

    entities: Mapping[str, str]
    is_group: bool = False
    background: HeldImage | None = None
    steps: Sequence[Outputs] = ()
    warnings: Sequence[str] = ()
    fingerprint: Mapping[str, str] = field(default_factory=dict)
    sources: Sequence[str] = ()
    options: Mapping[str, Any] = field(default_factory=dict)

    @property
    def stream(self) -> str:
        """The label of its random streams, which is the command's for the same files."""
        return stem_of(self.entities) or ("maps" if self.is_group else "")

    @contextmanager
    def bundles(self, outputs: Sequence[Outputs]) -> Iterator[dict[str, Bundle]]:
        """Some outputs as files and pictures in a temporary folder, by step."""
        with TemporaryDirectory() as folder:
            bundles: dict[str, Bundle] = {}
            for each in outputs:
                if each.step not in bundles:
                    (own := Path(folder) / each.step).mkdir()
                    bundles[each.step] = Bundle(each.step, Drawing(own, self.background))
                bundles[each.step].add(each)
            yield bundles

    def save(
        self,
        output_dir: Path,
        outputs: Sequence[Outputs],
        warnings: Sequence[str],
        own: Mapping[str, str],
    ) -> str:
        """Publish one result, which ``own`` entities set apart. Returns its top folder's name."""
        step, entities = outputs[0].step, {**self.entities, **own}
        if not self.is_group:
            entities = {"sub": UNNAMED, **self.entities}
            self._require_same_subject(output_dir, entities)
        steps = [each.step for each in (*self.steps, *outputs)]
        own_warnings = [*([] if self.steps else self.warnings), *warnings]
        writer = Writer(
            entities,
            sources=self.sources,
            options={name: dict(self.options) for name in steps},
            warnings={"design": self.warnings, step: own_warnings},
            fingerprints={name: dict(self.fingerprint) for name in steps},
        )
        with self.bundles([*self.steps, *outputs]) as bundles:
            writer.write(
                output_dir, bundles.values(), "" if self.is_group else own.get("contrast", "")
            )
        return top_folder_of(entities)

    def _require_same_subject(self, output_dir: Path, entities: Mapping[str, str]) -> None:
        """A loop over subjects without labels would otherwise replace each with the next."""
        data = {"inputs": self.fingerprint["inputs"]}
        records = read_records(output_dir, top_folder_of(entities))
        if "sub" not in self.entities and any(record.contradicts(data) for record in records):
            raise InputError(
                f"{output_dir} holds the results of other data without a subject's label. Give "
                "each model a subject_label, or choose another folder."
            )
