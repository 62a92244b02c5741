"""The subjects that a second-level model is given, as the rows that the group methods read."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bvs_core.calibration.subject import estimate_contrasts
from bvs_core.design import Contrast
from bvs_core.errors import DesignWarning, InputError, listing
from bvs_core.estimates import Estimate
from bvs_fmri.arguments.tables import listed
from bvs_fmri.derivatives.analysis import Analysis
from bvs_fmri.files.companions import first_files
from bvs_fmri.files.names import group_entities, is_label, parse_name, shared_entities
from bvs_fmri.first_level import FirstLevelModel
from bvs_fmri.methods.dlm.saved import open_coupling, warn_of_different_meanings
from bvs_fmri.results import Result
from bvs_fmri.space import Space, open_space
from bvs_fmri.space.memory import as_image, held_map, volumes_of
from bvs_fmri.space.values import with_true_zeros
from bvs_fmri.subjects.foreign import open_foreign_maps
from bvs_fmri.subjects.saved import Observation, SavedResults

_COLUMNS = ["subject_label", "map_name", "effects_map_path"]


@dataclass(frozen=True, eq=False)
class Members:
    """What was given for each subject, in the order of the design's rows.

    Attributes
    ----------
    kind
        "models", "results", "coupling", "images", or "table", whose items are images by name.
    given_labels
        Those that the subjects came with, or None.
    """

    kind: str
    items: Sequence[Any]
    given_labels: Sequence[str | None]

    @classmethod
    def of(cls, given: Any) -> "Members":
        """Read ``second_level_input``."""
        if isinstance(given, pd.DataFrame):
            return cls._of_table(given)
        items = listed(given, "second_level_input")
        if all(isinstance(item, FirstLevelModel) for item, _ in items):
            models = [item for item, _ in items]
            return cls("models", models, [m._fitted.analysis.entities.get("sub") for m in models])
        if all(isinstance(item, Result) for item, _ in items):
            return cls._of_results([item for item, _ in items])
        images: Sequence[Any] = [as_image(*each) for each in items]
        if all(isinstance(image, Path) for image in images):
            images = first_files(images)
        if items[0][0] is given:
            images = volumes_of(images[0])
        return cls("images", images, [parse_name(image)[0].get("sub") for image in images])

    @classmethod
    def _of_results(cls, results: Sequence[Result]) -> "Members":
        if any(result._analysis.is_group for result in results):
            raise InputError(
                "second_level_input holds results of a group model, which are not independent. "
                "Give each subject's own."
            )
        if len({result.method == "dlm" for result in results}) > 1:
            raise InputError("second_level_input mixes maps and connectivity. Give one kind.")
        kind = "coupling" if results[0].method == "dlm" else "results"
        return cls(kind, results, [result._analysis.entities.get("sub") for result in results])

    @classmethod
    def _of_table(cls, table: pd.DataFrame) -> "Members":
        """As in nilearn, the subjects are in the order of their labels."""
        if not set(_COLUMNS) <= set(table.columns) or table[_COLUMNS].isna().any(axis=None):
            raise InputError(
                f"second_level_input needs a value of {listing(_COLUMNS)} in each row."
            )
        if table.duplicated(_COLUMNS[:2]).any():
            raise InputError("second_level_input has one subject's map_name twice. Keep one row.")
        subjects = dict(list(table.groupby("subject_label")))
        items = [
            dict(zip(own.map_name, own.effects_map_path, strict=True)) for own in subjects.values()
        ]
        return cls("table", items, [str(label).removeprefix("sub-") for label in subjects])

    @property
    def labels(self) -> list[str]:
        """The subjects' own labels if each has a different one, and otherwise their numbers."""
        given = [label for label in self.given_labels if label and is_label(label)]
        if len(set(given)) == len(self.items):
            return given
        return [f"{n:0{max(2, len(str(len(self.items))))}}" for n in range(1, len(self.items) + 1)]

    def warn_of_repeats(self) -> None:
        """Warn of a subject who stands in several rows."""
        if twice := [label for label, n in Counter(self.given_labels).items() if label and n > 1]:
            DesignWarning.issue(
                f"Subjects {listing(twice)} are given more than once, and all rows are taken as "
                "independent. Give each subject once, or a design_matrix with a column for each."
            )

    def analysis(self) -> Analysis:
        """What the group's results have in common."""
        if self.kind not in ("models", "results", "coupling"):
            paths = [item for item in self.items if isinstance(item, Path)]
            return Analysis({}, is_group=True, sources=[path.absolute().as_uri() for path in paths])
        own = [i._fitted.analysis if self.kind == "models" else i._analysis for i in self.items]
        entities = group_entities(shared_entities([each.entities for each in own]))
        return Analysis(entities, is_group=True, background=own[0].background)

    def rows(self, first_level_contrast: Any, smoothing: float | None) -> SavedResults:
        """One row for each subject, checked against the others."""
        if self.kind in ("results", "coupling") and first_level_contrast is not None:
            raise InputError("Results have their contrast already. Leave out first_level_contrast.")
        if self.kind in ("models", "table") and first_level_contrast is None:
            raise InputError("first_level_contrast is missing. Say which contrast to compare.")
        read = {"models": self._of_models, "results": self._estimates, "coupling": self._coupling}
        rows = read.get(self.kind, self._images)(first_level_contrast)
        tables = SavedResults(
            _smoothed(row, smoothing) if smoothing else row for row in rows
        ).by_contrast()
        if len(tables) > 1:
            names = listing(table.contrast.name for table in tables)
            raise InputError(f"The results are of different contrasts: {names}. Give one kind.")
        return tables[0]

    def _of_models(self, given: Any) -> list[Observation]:
        rows = []
        for label, model in zip(self.labels, self.items, strict=True):
            first_level, contrast = model._fitted.first_level, model._contrast(given)
            (estimate,) = estimate_contrasts(first_level.pooled, [contrast])
            rows.append(_row(label, contrast, first_level.space, estimate, first_level.units))
        return rows

    def _estimates(self, _: None) -> list[Observation]:
        rows = []
        for label, result in zip(self.labels, self.items, strict=True):
            effect = result._maps["effect"]
            weights = effect.metadata["ContrastWeights"] if result._estimate.signed else {}
            described = Contrast(result.name, weights), effect.space, result._estimate
            rows.append(_row(label, *described, effect.metadata["Units"]))
        return rows

    def _coupling(self, _: None) -> list[Observation]:
        found: dict[str, list[Any]] = {"edges": [], "pairs": []}
        sidecars = {}
        for label, result in zip(self.labels, self.items, strict=True):
            for table in (table for table in result._tables if table.suffix in found):
                found[table.suffix].append(table.as_read({"sub": label}))
                sidecars[f"sub-{label}"] = table.metadata
        warn_of_different_meanings(sidecars)
        return open_coupling(found["edges"], found["pairs"]).rows

    def _images(self, name: Any) -> list[Observation]:
        images = self.items
        if not isinstance(name, str | None):
            raise InputError(
                "Images are of one contrast already, so first_level_contrast is a name."
            )
        if self.kind == "table":
            if absent := [
                label for label, own in zip(self.labels, images, strict=True) if name not in own
            ]:
                raise InputError(f"Subjects {listing(absent)} have no map_name {name!r}. Add it.")
            images = [
                as_image(own[name], f"{name} of {label}")
                for own, label in zip(images, self.labels, strict=True)
            ]
        name = name or shared_entities([parse_name(i)[0] for i in images]).get("contrast", "effect")
        return open_foreign_maps(
            {"participant_id": label, "contrast": name, "estimate": image}
            for label, image in zip(self.labels, images, strict=True)
        ).rows


def _row(
    label: str, contrast: Contrast, space: Space, estimate: Estimate, units: str
) -> Observation:
    if not estimate.signed:
        raise InputError(
            f"{contrast.name!r} is an F contrast, which has no signed estimate for the group "
            "level. Give its rows as contrasts of their own."
        )
    maps = {"estimate": estimate.effect, "variance": estimate.variance}
    files = tuple(held_map(space, values, f"<{kind} of {label}>") for kind, values in maps.items())
    return Observation(label, None, contrast, files, units, (space.whole(),))


def _smoothed(row: Observation, fwhm: float) -> Observation:
    """The estimate alone, since its variance no longer holds. It keeps its mask."""
    if not row.grids:
        raise InputError("smoothing_fwhm blurs maps, and connectivity has none. Leave it out.")
    grid, name = open_space(row.files[0]), str(row.files[0])
    values = np.nan_to_num(with_true_zeros(grid.read(row.files[0])), posinf=0, neginf=0)
    (blurred,) = grid.frames(held_map(grid, values, name), fwhm)
    return replace(
        row, files=(held_map(grid, blurred * (values != 0), name),), zero_is_outside=True
    )
