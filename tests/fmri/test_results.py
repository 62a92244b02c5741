"""The publisher of voxelwise results, with and without null maps."""

import re

import nibabel as nib
import numpy as np
import pytest

from bvs_core.calibration import NullMaps, calibrate
from bvs_core.decisions import DecisionRule
from bvs_core.design import parse_contrast
from bvs_fmri.derivatives.bundle import Bundle
from bvs_fmri.figures.brain import Drawing
from bvs_fmri.files.storage import read_own_table
from bvs_fmri.maps import ContrastMaps, Findings, add_findings
from bvs_fmri.outputs import Outputs
from bvs_fmri.space.volume.space import VolumeSpace
from bvs_interfaces.findings import FindingsOutputSpec

SHAPE = (12, 12, 6)
SPACE = VolumeSpace.of_image(nib.Nifti1Image(np.zeros(SHAPE), np.eye(4)))
NULL_Z = np.random.default_rng(0).normal(size=(99, SPACE.n_sites))
NULL_MAPS = NullMaps.of(NULL_Z, 1e6)


class Posterior:
    """A large positive block and one negative voxel, with z as the score."""

    def __init__(self, size=6.0):
        z = np.random.default_rng(1).normal(0, 0.3, SHAPE)
        z[2:5, 2:5, 2:4], z[9, 9, 3] = size, -0.6 * size
        self.effect = z.ravel().astype(np.float32)
        self.ppi = 1 - np.exp(-np.abs(self.effect))
        self.sd = self.mcse = np.ones_like(self.ppi)
        self.calibration = calibrate(
            self.effect, NULL_MAPS, SPACE.graph(), lambda z: z, cluster_threshold=2.5
        )


@pytest.fixture
def publish(tmp_path):
    def run(posterior, rule):
        outputs, bundle = Outputs("bvs"), Bundle("bvs", Drawing(tmp_path))
        maps = ContrastMaps(outputs, SPACE, parse_contrast("a=a"), "percent", {})
        rule = rule.resolved(len(NULL_Z) if posterior.calibration else 0)
        mapped = add_findings(maps, Findings.of_selection(posterior, rule))
        outputs.reports.append(lambda drawing: [mapped.section(drawing, "a", {})])
        bundle.add(outputs)
        return (
            FindingsOutputSpec.values_from(bundle),
            bundle.products[0].metadata,
            bundle.sections[0],
        )

    return run


def test_the_q_map_gives_the_decisions_and_the_table_each_clusters_p(publish):
    posterior = Posterior()
    outputs, sidecar, section = publish(posterior, DecisionRule())
    q, active = (SPACE.read(outputs[f"{stat}_files"][0]) for stat in ("q", "active"))
    np.testing.assert_array_equal(q, posterior.calibration.q)
    np.testing.assert_array_equal(active, np.sign(posterior.effect) * (q <= 0.05))

    table = read_own_table(outputs["cluster_files"][0])
    assert table.numbers("voxels").tolist() == [18, 1] and table.columns[-1] == "p_fwe"
    np.testing.assert_allclose(table.numbers("p_fwe"), posterior.calibration.cluster_p_fwe)
    assert sidecar["DecisionRule"] == {"threshold": None, "fdr": 0.05, "fwe": None, "cutoff": None}
    assert sidecar["Calibration"]["NullMaps"] == 99
    assert section.text == [sidecar["Calibration"]["Description"]]


def test_the_summary_counts_the_clusters_of_one_voxel(publish):
    _, _, section = publish(Posterior(), DecisionRule())
    assert section.summary == (
        "19 voxels (1 negative) in 2 clusters, 1 of them of a single voxel; the largest has 18 "
        "and is strongest at (2, 2, 2) mm."
    )


def test_the_sentence_gives_the_false_voxels_that_the_null_maps_imply(publish):
    _, _, section = publish(Posterior(4.5), DecisionRule(fdr=0.5))
    by_chance = (np.abs(NULL_Z) >= 2.7).sum(axis=1).mean()
    assert "19 voxels are active at a calibrated false discovery rate of 0.5" in section.text[0]
    stated = re.search(r"about (\d+) of them are expected to be false", section.text[0])
    assert int(stated[1]) == pytest.approx(by_chance, abs=1)
    assert "Calibration" in section.figures[1][1]


@pytest.mark.parametrize(
    ("size", "rule", "said"),
    [
        (6, DecisionRule(fwe=0.05), "18 voxels are active at a cluster-wise"),
        (6, DecisionRule(threshold=0.99), "no known error rate, and 19 have a q"),
        (0, DecisionRule(fwe=0.05), "no voxel is active .* smallest p of a cluster is 1"),
        (0, DecisionRule(), "no voxel is active .* smallest q is"),
    ],
)
def test_each_rule_is_stated_with_its_evidence(publish, size, rule, said):
    _, _, section = publish(Posterior(size), rule)
    assert re.search(said, section.text[0])


def test_a_map_without_null_maps_says_so_and_has_no_error_rates(publish):
    posterior = Posterior()
    posterior.calibration = None
    outputs, sidecar, section = publish(posterior, DecisionRule())
    assert outputs["q_files"] == [] and sidecar["Calibration"] is None
    assert "p_fwe" not in read_own_table(outputs["cluster_files"][0]).columns
    assert sidecar["DecisionRule"]["cutoff"] == 0.8722 and "not calibrated" in section.text[0]
