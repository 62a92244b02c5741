"""The interface that averages BOLD runs over regions."""

from pathlib import Path
from typing import Any

import numpy as np
from nipype.interfaces.base import File, InputMultiObject, traits

from bvs_core.compute import Progress
from bvs_fmri.derivatives.bundle import Bundle
from bvs_fmri.design.design_file import Design
from bvs_fmri.methods.dlm.averages import average_regions
from bvs_fmri.space import load_space, open_run
from bvs_fmri.space.regions import RegionSource
from bvs_interfaces.stage import BundleOutputSpec, RunsInputSpec, Stage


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

    Examples
    --------
    >>> series = ROITimeSeries(rois=["FFA", "PPA"])
    >>> sorted(series.output_spec().get())
    ['bundle', 'regions_file', 'timeseries_files', 'units']
    """

    input_spec = _ROITimeSeriesInputSpec
    output_spec = _ROITimeSeriesOutputSpec
    step = "dlm"

    def compute(self, bundle: Bundle, progress: Progress) -> dict[str, Any]:
        runs, space = list(self.inputs.bold_files), load_space(self.inputs.mask_file)
        files = [self.optional(f"{name}_file") for name in ("atlas", "atlas_names", "spheres")]
        atlas, names, spheres = (Path(file) if file else None for file in files)
        source = RegionSource(atlas, names, spheres, self.optional("rois", ()))
        if design_file := self.optional("design_file"):
            kept = [run.kept for run in Design.load(design_file, len(runs)).runs]
        else:
            kept = [np.ones(open_run(file).n_volumes, dtype=bool) for file in runs]
        units, outputs = average_regions(runs, kept, space, source, self.optional("smoothing"))
        bundle.add(outputs)
        tables, (regions,) = bundle.files("timeseries"), bundle.files("regions")
        return {"timeseries_files": tables, "regions_file": regions, "units": units}
