"""The connectivity workflow passes on what it is given, and says so."""

from bvs_core.dlm import DLMSettings
from bvs_workflows.dlm import init_dlm_wf


def test_settings_reach_the_nodes_and_the_methods_text(tmp_path):
    spheres = tmp_path / "spheres.tsv"
    spheres.touch()
    settings = DLMSettings(conditions=("pain",), surrogates=0, slab_prior=(2, 3), state_variance=2)
    workflow = init_dlm_wf(spheres_file=spheres, settings=settings, smoothing=4.0, num_threads=2)
    fit = workflow.get_node("connectivity")
    assert fit.interface.settings(DLMSettings) == settings
    assert fit.inputs.num_threads == 2
    assert workflow.get_node("series").inputs.smoothing == 4
    for phrase in ("driven by pain", "4 mm", "Gamma(2, 3)", "2 times the noise variance"):
        assert phrase in workflow.description
    assert "surrogates" not in workflow.description


def test_an_atlas_brings_its_names_as_an_input(tmp_path):
    for name in ("atlas.nii.gz", "atlas.tsv"):
        (tmp_path / name).touch()
    workflow = init_dlm_wf(atlas_file=tmp_path / "atlas.nii.gz")
    assert workflow.get_node("series").inputs.atlas_names_file == str(tmp_path / "atlas.tsv")
    assert "199 surrogates" in workflow.description


def test_the_right_hemisphere_of_an_atlas_is_not_its_table(tmp_path):
    for name in ("lh.a.label.gii", "rh.a.label.gii", "lh.a.tsv"):
        (tmp_path / name).touch()
    inputs = init_dlm_wf(atlas_file=tmp_path / "lh.a.label.gii").get_node("series").inputs
    assert inputs.atlas_names_file == str(tmp_path / "lh.a.tsv")
