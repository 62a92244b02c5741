"""What a model's ``infer`` gives."""

import os
from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bvs_core.errors import InputError, listing
from bvs_core.estimates import Estimate
from bvs_fmri.arguments.tables import as_frame
from bvs_fmri.derivatives.analysis import Analysis
from bvs_fmri.figures.plots import plot_coupling, plot_map
from bvs_fmri.maps.plain import NILEARN_MAPS, OWN_NAMES
from bvs_fmri.outputs import Map, Outputs, Rows
from bvs_fmri.progress import computing
from bvs_fmri.report.page import render_display, write_report
from bvs_fmri.space.memory import mark_shrunk


class Result:
    """The maps and tables of one contrast, or of one connectivity analysis. A model makes it.

    Each map is an attribute, named as ``stat-`` is in the files: ``active``, ``q``, ``ppi``,
    ``effect``, ``sd``, ``estimate``, ``variance``, ``z`` and the method's own. It is a NIfTI or
    CIFTI image of nibabel, or a ``SurfaceImage`` of nilearn. Each table is an attribute too, as a
    DataFrame: ``clusters`` and ``peaks``, or ``pairs`` and ``edges``.

    Attributes
    ----------
    name : str
        The contrast's.
    method : str
        "bvs", "gmrf", "hdp" or "dlm".
    warnings : list of str
        All that the fit and the inference warned of.
    """

    def __init__(
        self,
        _name: str,
        _analysis: Analysis,
        _outputs: Sequence[Outputs],
        _warnings: Sequence[str],
        _entities: Mapping[str, str],
        _subject: str | None = None,
    ) -> None:
        self.name, self.method = _name, _outputs[0].step
        self.warnings = list(dict.fromkeys([*_analysis.warnings, *_warnings]))
        self._analysis, self._outputs, self._entities = _analysis, _outputs, _entities
        self._own_warnings, self._subject = _warnings, _subject
        files = [f for each in _outputs for f in each.files if f.entities.get("sub") == _subject]
        self._maps = {file.entities["stat"]: file for file in files if isinstance(file, Map)}
        self._tables = [file for file in files if isinstance(file, Rows)]

    @cached_property
    def maps(self) -> dict[str, Any]:
        """Every map as an image, by its name."""
        return {stat: self._image(stat) for stat in self._stats}

    @cached_property
    def tables(self) -> dict[str, pd.DataFrame]:
        """Every table as a DataFrame, by its name."""
        names = dict.fromkeys(table.suffix for table in self._tables)
        return {name: as_frame([t for t in self._tables if t.suffix == name]) for name in names}

    @property
    def subjects(self) -> dict[str, "Result"]:
        """Each subject's own maps and clusters, by label, for the method ``hdp``."""
        files = (file for each in self._outputs for file in each.files)
        labels = dict.fromkeys(file.entities["sub"] for file in files if "sub" in file.entities)
        shared = self.name, self._analysis, self._outputs, self._own_warnings, self._entities
        return {label: Result(*shared, label) for label in labels if self._subject is None}

    @property
    def methods_text(self) -> str:
        """What was done, as a paragraph for a paper."""
        steps = (*self._analysis.steps, *self._outputs)
        texts = dict.fromkeys(text for each in steps for text in (each.methods, each.geometry))
        return " ".join(filter(None, texts))

    def plot(self, stat: str | None = None, **options: Any) -> Any:
        """Draw the effect where it is active, any other map, or the changes in coupling.

        A dot marks a change that is supported.

        Parameters
        ----------
        stat : str, optional
            The name of a map to draw whole.
        **options
            For nilearn's ``plot_stat_map``, ``plot_surf_stat_map`` or ``plot_matrix``, such as
            ``cut_coords``, ``vmax`` or ``bg_img``.

        Returns
        -------
        matplotlib.figure.Figure
        """
        options.setdefault("title", self.name if stat is None else f"{self.name}: {stat}")
        if stat is None and not self._maps:
            return plot_coupling(self._changes(), **options)
        values = self._values(stat or "effect")
        if stat is None:
            active = (
                self._values("active") if "active" in self._maps else self._values("detected") > 0.5
            )
            values = values * (active != 0)
        space = self._maps["effect"].space
        focus = np.abs(self._values("z") if "z" in self._stats else values) * (
            1 + 1e3 * (values != 0)
        )
        return plot_map(space, values, focus, self._analysis.background, **options)

    def save(self, output_dir: Path | str) -> Path:
        """Write BIDS derivatives with their sidecars, and the report.

        Other contrasts of the same fit stay in the folder, and share the report. What another fit
        of the same subject left there is replaced, or moved to ``logs/superseded``.

        Parameters
        ----------
        output_dir : path
            The top of the output dataset.

        Returns
        -------
        Path
            The report.
        """
        if not isinstance(output_dir, str | os.PathLike):
            raise InputError(f"output_dir is a {type(output_dir).__name__}. Give a folder's path.")
        folder = Path(output_dir).expanduser().absolute()
        with computing():
            top_folder = self._analysis.save(
                folder, self._outputs, self._own_warnings, self._entities
            )
            return write_report(folder, top_folder)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or hasattr(type(self), name):
            raise AttributeError(name)
        if name in self.tables:
            return self.tables[name]
        if name in self._stats:
            return self.__dict__.setdefault(name, self._image(name))
        raise AttributeError(self._lacks(name))

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self._stats, *self.tables]

    def __repr__(self) -> str:
        lines = [f"{self.name} ({self.method}): {self._found()}"]
        lines += [
            f"  {kind}: {listing(names)}" for kind, names in self._contents().items() if names
        ]
        return "\n".join([*lines, *(f"  warning: {text}" for text in self.warnings)])

    def _repr_html_(self) -> str | None:
        return None if self._subject else self._display

    @cached_property
    def _display(self) -> str:
        with computing(), self._analysis.bundles(self._outputs) as bundles:
            return render_display(bundles[self.method].sections, self.warnings, self._contents())

    @property
    def _estimate(self) -> Estimate | None:
        return next((found for each in self._outputs for found in each.estimates), None)

    @property
    def _stats(self) -> list[str]:
        plain = [] if not self._estimate else list(OWN_NAMES) if self._estimate.signed else ["z"]
        return list(dict.fromkeys([*self._maps, *plain]))

    def _values(self, stat: str) -> Any:
        if stat in self._maps:
            return self._maps[stat].values
        if not (self._estimate and stat in self._stats):
            raise InputError(self._lacks(stat))
        return NILEARN_MAPS[OWN_NAMES[stat]](self._estimate)

    def _image(self, stat: str) -> Any:
        values, own = self._values(stat), self._maps.get(stat)
        image = (own or self._maps["effect"]).space.image(values, own.outside if own else 0)
        return mark_shrunk(image) if stat == "effect" else image

    def _lacks(self, name: str) -> str:
        there = listing([*self._stats, *self.tables])
        return f"This result of {self.method} has no {name!r}. It has: {there}."

    def _contents(self) -> dict[str, list[str]]:
        return {"maps": self._stats, "tables": list(self.tables), "subjects": list(self.subjects)}

    def _found(self) -> str:
        if "active" in self._maps:
            active, sites = self._values("active"), self._maps["active"].space.noun.plural
            return f"{np.count_nonzero(active):,} of {len(active):,} {sites} are active"
        if self._maps:
            found = sum(bool(own._values("active").any()) for own in self.subjects.values())
            return f"{found} of {len(self.subjects)} subjects have activation"
        tested = {kind: self.tables[kind] for kind in ("pairs", "edges") if kind in self.tables}
        return "; ".join(
            f"{t.supported.sum()} of {len(t)} {k} are supported" for k, t in tested.items()
        )

    def _changes(self) -> dict[str, tuple[pd.DataFrame, pd.DataFrame]]:
        edges = self.tables["edges"].pivot(index="target", columns="source")
        changes = {"source (column) to target (row)": (edges["effect"], edges["supported"])}
        if len(pairs := self.tables.get("pairs", pd.DataFrame())):
            mirrored = pairs.assign(
                first_region=pairs.second_region, second_region=pairs.first_region
            )
            both = pd.concat([pairs, mirrored]).pivot(index="first_region", columns="second_region")
            changes["within a volume"] = both["change"].fillna(0), both["supported"].eq(True)
        return changes
