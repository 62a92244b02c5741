"""The publisher of maps, cluster tables and report sections for all voxelwise methods."""

from bvs_interfaces.results.files import ContrastFiles
from bvs_interfaces.results.findings import Findings, Published, publish_findings
from bvs_interfaces.results.outputs import FindingsOutputSpec, LabelsInputSpec, labels_of
from bvs_interfaces.results.traces import trace_figure
