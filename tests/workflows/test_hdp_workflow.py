from bvs_core.calibration import CalibrationSettings
from bvs_core.decisions import DecisionRule
from bvs_core.hdp import FitSettings, HDPSettings
from bvs_workflows.hdp import init_hdp_group_wf, init_hdp_wf

SETTINGS = HDPSettings(delay_range=(5, 5), engine="mcmc", atoms=12, coupling=0.2)


def test_the_participant_stage_takes_only_what_summaries_depend_on():
    workflow = init_hdp_wf(settings=SETTINGS, subject="07", smoothing=4, num_threads=2)
    inputs = workflow.get_node("summary").inputs
    assert (tuple(inputs.delay_range), inputs.subject, inputs.smoothing) == ((5, 5), "07", 4)
    assert inputs.num_threads == 2
    assert "engine" not in inputs.get()
    assert "fixed at 5 s" in workflow.description
    assert "4 mm" in workflow.description


def test_the_group_stage_says_what_it_does():
    workflow = init_hdp_group_wf(settings=SETTINGS, decision=DecisionRule(threshold=0.9))
    inputs = workflow.get_node("fit").inputs
    assert (inputs.engine, inputs.atoms, inputs.threshold) == ("mcmc", 12, 0.9)
    for phrase in ("fixed at 5 s", "12 atoms", "coupling 0.2", "Gibbs", "above 0.9"):
        assert phrase in workflow.description


def test_by_default_it_is_pooled_and_calibrated_and_claims_no_delays():
    description = init_hdp_group_wf(settings=FitSettings()).description
    for phrase in (
        "variational Bayes",
        "A prevalence was learned",
        "256 null maps",
        "tested twice",
    ):
        assert phrase in description
    assert "delay" not in description


def test_without_null_maps_it_is_the_papers_model_at_the_papers_rate():
    none = CalibrationSettings(null_maps=0)
    workflow = init_hdp_group_wf(settings=HDPSettings(), calibration=none, response="poisson")
    assert workflow.get_node("fit").inputs.null_maps == 0
    for phrase in ("Poisson response", "sparsity -2.5", "Bayesian false discovery rate of 0.01"):
        assert phrase in workflow.description
    assert "prevalence" not in workflow.description
