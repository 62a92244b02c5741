"""The smoothing workflow passes on what it is given, and says so."""

from bvs_core.calibration import CalibrationSettings
from bvs_core.decisions import DecisionRule
from bvs_core.gmrf import GMRFSettings
from bvs_workflows.gmrf import init_gmrf_wf


def test_settings_reach_the_node_and_the_methods_text():
    settings = GMRFSettings(sampler="approximate", nu=3, roughness_prior=(12, 1), effect_size=0.3)
    workflow = init_gmrf_wf(settings=settings, decision=DecisionRule(fdr=0.1), num_threads=2)
    node = workflow.get_node("smooth")
    assert node.interface.settings(GMRFSettings) == settings
    assert node.interface.settings(DecisionRule) == DecisionRule(fdr=0.1)
    assert node.inputs.num_threads == 2
    for phrase in ("approximate", "Gamma(1.5, 1.5)", "(12, 1)", "rate of 0.1", "below -0.3"):
        assert phrase in workflow.description


def test_the_methods_text_gives_the_default_rule_with_and_without_null_maps():
    calibrated = init_gmrf_wf().description
    assert "calibrated false discovery rate of 0.05" in calibrated and "tempered" in calibrated
    workflow = init_gmrf_wf(calibration=CalibrationSettings(null_maps=0))
    assert workflow.get_node("smooth").inputs.null_maps == 0
    assert "probability above 0.9999" in workflow.description
    assert "tempered" not in workflow.description
