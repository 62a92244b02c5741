"""The publisher of maps, cluster tables and report sections for all voxelwise methods."""

from bvs_fmri.maps.files import ContrastFiles
from bvs_fmri.maps.findings import Findings, Published, publish_findings
from bvs_fmri.maps.traces import trace_figure
