from bvs_core.design import DesignSettings
from bvs_interfaces import RegressorSettings
from bvs_workflows import (
    init_bvs_wf,
    init_design_wf,
    init_gmrf_wf,
    init_participant_wf,
    init_prewhiten_wf,
)


def test_methods_share_one_prewhitening_and_take_its_mask(tmp_path):
    stages = [init_design_wf(), init_prewhiten_wf(), init_bvs_wf(), init_gmrf_wf()]
    graph = init_participant_wf(stages, output_dir=tmp_path, entities={"sub": "01"})._graph
    for method in stages[2:]:
        fed = {field for _, field in graph.get_edge_data(stages[1], method)["connect"]}
        assert fed == {"inputnode.statistics_file", "inputnode.mask_file"}


def test_the_methods_text_follows_the_settings():
    text = init_design_wf(
        settings=DesignSettings(hrf="glover", high_pass=0.01, epochs=3),
        regressors=RegressorSettings(confounds=["motion24"], fd_threshold=0.5),
    ).description
    for phrase in ("Glover", "100 s", "3 epochs", "24 motion parameters", "above 0.5 mm"):
        assert phrase in text
