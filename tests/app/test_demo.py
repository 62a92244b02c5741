import re
from functools import partial

import pytest

from bids_app.demo import anatomy, cli


def test_the_demo_recovers_its_truth_at_both_levels(tmp_path, capfd, monkeypatch):
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "1")
    monkeypatch.setattr(anatomy, "mni_anatomy", partial(anatomy.mni_anatomy, 8))
    monkeypatch.setattr(cli, "_N_SUBJECTS", 6)  # the fewest whose group level is calibrated
    assert cli.main([str(tmp_path)]) == 0
    printed = capfd.readouterr().out
    dice = re.findall(r"\((?:bvs|hdp)\) +\S+% +\S+% +(\S+)", printed)
    assert len(dice) == 3 and min(map(float, dice)) > 0.8
    for report in ("sub-01.html", "group.html"):
        assert report in printed and (tmp_path / "results" / report).exists()


def test_the_demo_does_not_write_over_a_real_dataset(tmp_path, capfd):
    (tmp_path / "bids/sub-01").mkdir(parents=True)
    with pytest.raises(SystemExit):
        cli.main([str(tmp_path)])
    assert "holds other data" in capfd.readouterr().err
