"""A subject's fitted model, and the one file that keeps it.

The file is an ``.npz`` of bytes: the design, the mask and the statistics as the interfaces write
them, the mean image, and the files and pictures that saving a result publishes of the fit.
"""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from bvs_core.errors import InputError
from bvs_fmri.derivatives.analysis import Analysis
from bvs_fmri.derivatives.bundle import Bundle
from bvs_fmri.design.design_file import Design
from bvs_fmri.figures.brain import Drawing
from bvs_fmri.files.atomic import flush
from bvs_fmri.files.digests import content_digest
from bvs_fmri.files.names import name_of, parse_name
from bvs_fmri.files.storage import damaged, load_arrays, save_arrays
from bvs_fmri.files.text import require_content
from bvs_fmri.noise.first_level import FirstLevel
from bvs_fmri.outputs import Outputs, Section, Stored
from bvs_fmri.space import ImageSource, load_space
from bvs_fmri.space.memory import held_map

_FORMAT = ("first-level model", 1)
_PLAIN_FIELDS = ("entities", "warnings", "fingerprint", "sources", "options")


@dataclass(frozen=True, eq=False)
class FittedSubject:
    """All that ``FirstLevelModel.fit`` gives.

    ``runs`` and ``smoothing`` serve the method ``hdp``, which reads the series again. A model that
    has been loaded has the ``run_digests`` of its files, and no runs if they were in memory.
    """

    first_level: FirstLevel
    design: Design
    analysis: Analysis
    runs: Sequence[ImageSource]
    smoothing: float | None
    run_digests: Sequence[str] = ()

    def runs_to_read(self) -> Sequence[ImageSource]:
        """The runs, once they are known to be those that were fitted."""
        remedy = "The method hdp reads the runs again, so fit this subject's model again."
        if not self.runs:
            raise InputError(f"This model was saved without the runs that were in memory. {remedy}")
        for run, digest in zip(self.runs, self.run_digests, strict=False):
            if not Path(str(run)).is_file() or content_digest(Path(str(run))) != digest:
                raise InputError(f"{run} has gone or changed since it was fitted. {remedy}")
        return self.runs

    def save(self, path: Path, params: Mapping[str, Any]) -> Path:
        """Write the file whole or not at all. ``params`` are the model's arguments."""
        analysis, space = self.analysis, self.first_level.space
        runs = [run.absolute() for run in self.runs if isinstance(run, Path)]
        runs = runs if len(runs) == len(self.runs) else []
        assert analysis.background is not None
        path.parent.mkdir(parents=True, exist_ok=True)
        with (
            TemporaryDirectory(dir=path.parent) as name,
            analysis.bundles(analysis.steps) as bundles,
        ):
            folder = Path(name)
            files = [self.design.save(folder / "design.npz"), mask := space.save(folder)]
            files.append(self.first_level.save(folder / "statistics.npz"))
            arrays: dict[str, Any] = {file.name: np.fromfile(file, np.uint8) for file in files}
            arrays["mean"] = space.whole().read(analysis.background)
            for step, bundle in bundles.items():
                arrays |= {f"{step} {f.name}": np.fromfile(f, np.uint8) for f in bundle.save()[1:]}
            metadata = {
                "Parameters": params,
                "Mask": mask.name,
                "Runs": list(map(str, runs)),
                "RunDigests": self.run_digests or list(map(content_digest, runs)),
                "Smoothing": self.smoothing,
                "Steps": list(map(_described, bundles.values())),
                "Analysis": {key: getattr(analysis, key) for key in _PLAIN_FIELDS},
            }
            flush(save_arrays(folder / "model.npz", *_FORMAT, metadata, arrays)).replace(path)
        return path

    @classmethod
    def load(cls, path: Path) -> tuple["FittedSubject", dict[str, Any]]:
        """Read what :meth:`save` wrote, with the model's arguments."""
        found, arrays = load_arrays(require_content(path), *_FORMAT)
        try:
            with TemporaryDirectory() as name:
                files = [
                    Path(name) / name_of(f) for f in ("design.npz", found["Mask"], "statistics.npz")
                ]
                for file in files:
                    arrays.pop(file.name).tofile(file)
                space = load_space(files[1])
                design, first_level = Design.load(files[0]), FirstLevel.load(files[2], space)
            analysis = Analysis(
                background=held_map(space.whole(), arrays["mean"], "<mean image>"),
                steps=[_restored(step, arrays) for step in found["Steps"]],
                **{key: found["Analysis"][key] for key in _PLAIN_FIELDS},
            )
            runs = list(map(Path, found["Runs"])), found["Smoothing"], found["RunDigests"]
            return cls(first_level, design, analysis, *runs), dict(found["Parameters"])
        except (KeyError, TypeError, ValueError) as error:
            raise damaged(path, repr(error)) from error


def _described(bundle: Bundle) -> dict[str, Any]:
    return {
        "step": bundle.step,
        "methods": " ".join(bundle.methods),
        "references": bundle.references,
        "geometry": bundle.geometry,
        "products": [asdict(each) | {"file": name_of(each.file)} for each in bundle.products],
        "sections": [section.stored(name_of) for section in bundle.sections],
    }


def _restored(found: Mapping[str, Any], arrays: Mapping[str, Any]) -> Outputs:
    step = {"design": "design", "noise": "noise"}[found["step"]]
    outputs = Outputs(step, found["methods"], found["references"], found["geometry"])
    for each in found["products"]:
        content, extension = arrays[f"{step} {each['file']}"], parse_name(each["file"])[2]
        stored = Stored(
            each["suffix"], each["entities"], each["metadata"], extension, content.tofile
        )
        if stored.name(extension) != name_of(each["file"]):
            raise ValueError(f"{each['file']} is misnamed")
        outputs.files.append(stored)
    for section in (Section(**each) for each in found["sections"]):
        pictures = {name_of(file): arrays[f"{step} {file}"] for file in section.own_files}
        outputs.reports.append(partial(_redrawn, section, pictures))
    return outputs


def _redrawn(section: Section, pictures: Mapping[str, Any], drawing: Drawing) -> list[Section]:
    for name, content in pictures.items():
        content.tofile(drawing.folder / name)
    return [Section(**section.stored(lambda file: str(drawing.folder / name_of(file))))]
