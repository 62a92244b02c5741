"""BOLD runs averaged over regions."""

from collections.abc import Sequence
from functools import partial
from itertools import combinations

import numpy as np

from bvs_core.arrays import Bools
from bvs_core.errors import InputError, InputWarning, listing
from bvs_fmri.figures.brain import Drawing
from bvs_fmri.figures.painter import ColourScale
from bvs_fmri.files.names import run_entities
from bvs_fmri.methods.dlm.text import describe_regions
from bvs_fmri.outputs import Outputs, Rows, Section
from bvs_fmri.space import ImageSource, Space
from bvs_fmri.space.regions import Region, RegionSource
from bvs_fmri.space.runs import RunReader

_LOW_COVERAGE = 0.5
_REGION_COLUMNS = {
    "index": "The region's number in the report's picture",
    "name": "The region's name",
    "{noun.plural}": "Number of BOLD {noun.plural} averaged, in the run that has fewest",
    "coverage": "Share of the region that has usable signal in every run",
    "x": "Centre of the region's {noun.plural} in the mask, in millimetres",
    "y": "Centre of the region's {noun.plural} in the mask, in millimetres",
    "z": "Centre of the region's {noun.plural} in the mask, in millimetres",
}


def average_regions(
    images: Sequence[ImageSource],
    kept: Sequence[Bools],
    space: Space,
    source: RegionSource,
    smoothing: float | None,
) -> tuple[str, Outputs]:
    """The series' units, and a table of them for each run. ``kept`` marks the volumes to use."""
    regions = source.read(space)
    inside = space.restrict(_union(regions, space))
    members = {region: _union([region], space)[inside.within(space)] for region in regions}
    reader, usable = RunReader(inside, smoothing), np.ones(inside.n_sites, dtype=bool)
    outputs, names = Outputs("dlm", describe_regions(source, smoothing)), [r.name for r in regions]
    for image, volumes, entities in zip(images, kept, run_entities(images), strict=True):
        run = reader.read(image, volumes)
        usable &= run.valid
        if lost := [r.name for r in regions if not usable[members[r]].any()]:
            raise InputError(f"{image} has no signal in {listing(lost)}. Leave that out.")
        means = [run.data[:, members[r] & run.valid].mean(axis=1, dtype=float) for r in regions]
        series = np.where(run.kept[:, None], np.column_stack(means), np.nan).tolist()
        metadata = {
            "Description": f"Mean of each region's {space.noun.plural}, one row per volume, with "
            "drift and confounds still in. Censored volumes are n/a.",
            "Units": reader.units,
        }
        outputs.add_table("timeseries", {**entities, "desc": "dlm"}, metadata, names, series)
    table = _add_regions(outputs, regions, space, inside.restrict(usable), source)
    outputs.reports.append(partial(_section, regions, space, table))
    return reader.units, outputs


def _union(regions: Sequence[Region], space: Space) -> Bools:
    member = np.zeros(space.n_sites, dtype=bool)
    member[np.concatenate([region.sites for region in regions])] = True
    return member


def _add_regions(
    outputs: Outputs, regions: Sequence[Region], space: Space, usable: Space, source: RegionSource
) -> Rows:
    rows, position, flat = [], space.positions(), usable.within(space)
    for number, region in enumerate(regions, 1):
        centre = position[region.sites].mean(axis=0)
        coverage = region.coverage(usable)
        count = np.count_nonzero(flat[region.sites])
        rows.append([number, region.name, count, round(coverage, 3), *centre.round(1)])
        if coverage < _LOW_COVERAGE:
            InputWarning.issue(
                f"Only {coverage:.0%} of the region {region.name} has usable signal."
            )
    for first, second in combinations(regions, 2):
        if shared := len(np.intersect1d(first.sites, second.sites)):
            InputWarning.issue(
                f"The regions {first.name} and {second.name} share {shared} {space.noun.plural}, "
                "and with them their noise. Do not trust the edges between them."
            )
    metadata = {
        "Description": "The regions, as they lie on the grid of the BOLD images.",
        "Units": "mm",
        "RegionFiles": [path.name for path in source.files],
    }
    return outputs.add_table(
        "regions", {"desc": "dlm"}, metadata, space.noun.fill(_REGION_COLUMNS), rows
    )


def _section(
    regions: Sequence[Region], space: Space, rows: Rows, drawing: Drawing
) -> list[Section]:
    table = drawing.folder / rows.name()
    numbers, focus = np.full(space.n_sites, np.nan), np.zeros(space.n_sites)
    for number, region in enumerate(regions, 1):
        numbers[region.sites], focus[region.sites] = number, 1 / len(region.sites)
    scale = ColourScale("region", (0.5, len(regions) + 0.5), "hues")
    figure = drawing.painter(space).draw(
        numbers, scale, table.with_name("regions.png"), rows=2, focus=focus
    )
    section = Section(
        "Regions",
        "checks",
        figures=[(figure, "The regions by index. Check that they lie where you meant them to.")],
        tables=[(table, "Coverage is the share of a region that has usable signal.")],
    )
    return [section]
