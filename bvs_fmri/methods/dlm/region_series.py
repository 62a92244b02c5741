"""Tables of regions' time series."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bvs_core.arrays import Floats
from bvs_core.errors import InputError, listing
from bvs_fmri.files import limits
from bvs_fmri.files.table import TableSource, read_table
from bvs_fmri.space.regions import choose_regions


@dataclass(frozen=True, eq=False)
class RegionSeries:
    """Per run, an (n_volumes, n_regions) array and its table's path. Missing values are NaN."""

    names: list[str]
    runs: list[Floats]
    paths: list[Path]


def read_region_series(paths: Sequence[TableSource], wanted: Sequence[str] = ()) -> RegionSeries:
    """Read one table per run, with a column for each region. Runs are bound by column name."""
    tables = [read_table(path, most_rows=limits.VOLUMES) for path in paths]
    names = choose_regions(tables[0].columns, wanted, paths[0])
    runs = []
    for table in tables:
        if not wanted and set(table.columns) != set(names):
            raise InputError(
                f"{table.path} and {paths[0]} differ in the columns "
                f"{listing(sorted(set(table.columns) ^ set(names)))}. Name the regions to analyse."
            )
        values = np.column_stack([table.numbers(name) for name in names])
        if empty := [
            n for n, column in zip(names, values.T, strict=True) if np.isnan(column).all()
        ]:
            raise InputError(f"{table.path} has no values for {listing(empty)}. Leave that out.")
        runs.append(values)
    return RegionSeries(names, runs, [table.path for table in tables])
