import numpy as np

from bvs_core.design import Column, Condition, Contrast, DesignSettings, build_design
from bvs_fmri.design.design_file import Design
from bvs_fmri.files.storage import load_arrays, save_arrays

TIMES = np.arange(60) * 2.0


def design_of(*names):
    conditions = [Condition.of(name, [10, 60], 5) for name in names]
    run = build_design(conditions, TIMES, DesignSettings(epochs=2))
    return Design([run], [Contrast.of_column(condition.column) for condition in run.conditions])


def columns_of(design):
    return [condition.column for condition in design.runs[0].conditions]


def test_columns_and_contrasts_keep_their_meaning(tmp_path):
    design = design_of("aEpoch07", Column("b", modulator="rt"))
    loaded = Design.load(design.save(tmp_path / "design.npz"))
    assert columns_of(loaded) == columns_of(design)
    assert columns_of(loaded)[-1] == Column("b", "rt", 2)
    assert loaded.contrasts == design.contrasts


def test_a_file_of_the_first_version_gets_its_epochs_from_its_names(tmp_path):
    design, path = design_of("a"), tmp_path / "design.npz"
    (run,), arrays = design.runs, load_arrays(design.save(path), "design", 4)[1]
    metadata = {
        "Runs": [{"HRF": run.hrf, "Conditions": run.names, "Nuisance": run.nuisance_names}],
        "Contrasts": {name: {name: 1.0} for name in run.names},
        "PerCondition": True,
    }
    loaded = Design.load(save_arrays(path, "design", 1, metadata, arrays))
    assert columns_of(loaded) == [Column("a", epoch=1), Column("a", epoch=2)]
    assert loaded.contrasts == design.contrasts
    np.testing.assert_array_equal(loaded.runs[0].task, run.task)
