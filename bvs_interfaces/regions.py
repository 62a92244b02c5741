"""The interface that averages BOLD runs over regions."""

from collections.abc import Sequence
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np
from nipype.interfaces.base import File, InputMultiObject, traits

from bvs_core.arrays import Bools, Floats
from bvs_core.compute import Progress
from bvs_core.errors import InputError, listing
from bvs_fmri.bundle import Bundle, Section
from bvs_fmri.design.design_file import Design
from bvs_fmri.figures.brain import painter_of
from bvs_fmri.figures.painter import ColourScale
from bvs_fmri.files.names import run_entities
from bvs_fmri.space import Space, load_space, open_run
from bvs_fmri.space.regions import Region, RegionSource
from bvs_fmri.space.runs import RunReader
from bvs_interfaces.stage import BundleOutputSpec, RunsInputSpec, Stage

_LOW_COVERAGE = 0.5
_REGION_COLUMNS = {
    "index": "The region's number in the report's picture",
    "name": "The region's name",
    "voxels": "Number of BOLD voxels averaged, in the run that has fewest",
    "coverage": "Share of the region's volume that has usable signal in every run",
    "x": "Centre of the region's voxels in the mask, in millimetres",
    "y": "Centre of the region's voxels in the mask, in millimetres",
    "z": "Centre of the region's voxels in the mask, in millimetres",
}


class _ROITimeSeriesInputSpec(RunsInputSpec):
    design_file = File(exists=True, desc="from HRFConvolution; its censored volumes are left out")
    atlas_file = File(
        exists=True, xor=["spheres_file"], desc="label image; names come from the .tsv beside it"
    )
    atlas_names_file = File(
        exists=True, desc="columns index and name, in place of the .tsv beside the atlas"
    )
    spheres_file = File(
        exists=True, xor=["atlas_file"], desc="table with the columns name, x, y, z and radius (mm)"
    )
    rois = InputMultiObject(traits.Str(), desc="names or labels of the regions; by default all")


class _ROITimeSeriesOutputSpec(BundleOutputSpec):
    timeseries_files = traits.List(
        File(exists=True), desc="per run, a TSV with a column per region"
    )
    regions_file = File(exists=True, desc="each region's size, coverage and centre")
    units = traits.Str(desc="of the time series")


class ROITimeSeries(Stage):
    """Average each run, in percent signal change, over the regions of an atlas or over spheres.

    Drift and confounds stay in the series: :class:`ROIConnectivity` fits them with the model.

    Inputs
    ------
    bold_files, mask_file
        The runs and their brain mask.
    atlas_file, atlas_names_file, spheres_file, rois
        Where the regions come from, and which to take.
    design_file, smoothing, background_file
        Optional.

    Outputs
    -------
    timeseries_files, units
        One table per run, for :class:`ROIConnectivity`.
    regions_file
        Each region's size, coverage and centre.
    bundle
        These tables, and their report section.

    Examples
    --------
    >>> series = ROITimeSeries(rois=["FFA", "PPA"])
    >>> sorted(series.output_spec().get())
    ['bundle', 'regions_file', 'timeseries_files', 'units']
    """

    input_spec = _ROITimeSeriesInputSpec
    output_spec = _ROITimeSeriesOutputSpec

    def compute(self, folder: Path, progress: Progress) -> dict[str, Any]:
        bundle, bold_files = Bundle("dlm", folder), list(self.inputs.bold_files)
        space = load_space(self.inputs.mask_file)
        files = [self.optional(f"{name}_file") for name in ("atlas", "atlas_names", "spheres")]
        atlas, names, spheres = (Path(file) if file else None for file in files)
        source = RegionSource(atlas, names, spheres, self.optional("rois", ()))
        regions = source.read(space)
        inside = space.restrict(_union(regions, space))
        members = {region: _union([region], space)[inside.within(space)] for region in regions}

        bundle.names.update(region.name for region in regions)
        reader = RunReader(inside, bundle, self.optional("smoothing"))
        tables, usable = [], np.ones(inside.n_sites, dtype=bool)
        runs = zip(bold_files, self._kept(bold_files), run_entities(bold_files), strict=True)
        for bold_file, kept, entities in runs:
            run = reader.read(bold_file, kept)
            usable &= run.valid
            lost = [r.name for r in regions if not usable[members[r]].any()]
            if lost:
                raise InputError(f"{bold_file} has no signal in {listing(lost)}. Leave that out.")
            means = [run.data[:, members[r] & run.valid].mean(axis=1, dtype=float) for r in regions]
            series = np.where(kept[:, None], np.column_stack(means), np.nan)
            tables.append(_add_series(bundle, regions, series, entities, reader.units))

        table = _add_regions(bundle, regions, space, inside.restrict(usable), source)
        bundle.sections.append(_section(regions, space, self.optional("background_file"), table))
        return {
            "timeseries_files": tables,
            "regions_file": table,
            "units": reader.units,
            "bundle": bundle.save(),
        }

    def _kept(self, bold_files: Sequence[str]) -> list[Bools]:
        if not self.optional("design_file"):
            return [np.ones(open_run(file).n_volumes, dtype=bool) for file in bold_files]
        return [run.kept for run in Design.load(self.inputs.design_file, len(bold_files)).runs]


def _union(regions: Sequence[Region], space: Space) -> Bools:
    member = np.zeros(space.n_sites, dtype=bool)
    member[np.concatenate([region.sites for region in regions])] = True
    return member


def _add_series(
    bundle: Bundle, regions: Sequence[Region], series: Floats, entities: dict[str, str], units: str
) -> Path:
    metadata = {
        "Description": "Mean of each region's voxels, one row per volume, with drift and "
        "confounds still in. Censored volumes are n/a.",
        "Units": units,
    }
    names = [region.name for region in regions]
    return bundle.add_table(
        "timeseries", {**entities, "desc": "dlm"}, metadata, names, series.tolist()
    )


def _add_regions(
    bundle: Bundle,
    regions: Sequence[Region],
    space: Space,
    usable: Space,
    source: RegionSource,
) -> Path:
    rows, position, flat = [], space.positions(), usable.within(space)
    for number, region in enumerate(regions, 1):
        centre = position[region.sites].mean(axis=0)
        coverage = region.coverage(usable)
        count = np.count_nonzero(flat[region.sites])
        rows.append([number, region.name, count, round(coverage, 3), *centre.round(1)])
        if coverage < _LOW_COVERAGE:
            bundle.warn(f"Only {coverage:.0%} of the region {region.name} has usable signal.")
    for first, second in combinations(regions, 2):
        if shared := len(np.intersect1d(first.sites, second.sites)):
            bundle.warn(
                f"The regions {first.name} and {second.name} share {shared} voxels, and with them "
                "their noise. Do not trust the edges between them."
            )
    metadata = {
        "Description": "The regions, as they lie on the grid of the BOLD images.",
        "Units": "mm",
        "RegionFiles": [path.name for path in source.files],
    }
    return bundle.add_table("regions", {"desc": "dlm"}, metadata, _REGION_COLUMNS, rows)


def _section(
    regions: Sequence[Region], space: Space, background: str | None, table: Path
) -> Section:
    numbers, focus = np.full(space.n_sites, np.nan), np.zeros(space.n_sites)
    for number, region in enumerate(regions, 1):
        numbers[region.sites], focus[region.sites] = number, 1 / len(region.sites)
    scale = ColourScale("region", (0.5, len(regions) + 0.5), "hues")
    figure = painter_of(space, background).draw(
        numbers, scale, table.with_name("regions.png"), rows=2, focus=focus
    )
    return Section(
        "Regions",
        "checks",
        figures=[(figure, "The regions by index. Check that they lie where you meant them to.")],
        tables=[(table, "Coverage is the share of a region's volume that has usable signal.")],
    )
