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


def test_by_default_it_is_variational_at_the_papers_rate_and_claims_no_delays():
    description = init_hdp_group_wf(settings=FitSettings()).description
    assert "variational Bayes" in description
    assert "false discovery rate of 0.01" in description
    assert "delay" not in description
