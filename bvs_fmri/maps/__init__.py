"""The maps, cluster tables and report sections that all voxelwise methods share."""

from bvs_fmri.maps.contrast import ContrastMaps
from bvs_fmri.maps.findings import Findings, Mapped, add_findings
from bvs_fmri.maps.traces import trace_figure
