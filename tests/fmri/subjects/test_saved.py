from pathlib import Path

import pytest

from bvs_core import InputError
from bvs_core.design import Contrast
from bvs_fmri.subjects.saved import Observation, SavedResults


def row(subject, session, name="go", **weights):
    contrast = Contrast(name, weights or {name: 1.0})
    return Observation(subject, session, contrast, (Path(f"{subject}_{session}_{name}"),))


def test_rows_are_selected_by_exact_entities():
    rows = [row(s, ses, name) for s in ("10", "1") for ses in ("2", None) for name in ("go", "goB")]
    (found,) = SavedResults(rows).select(subject=["1"], session=[None], label=["go"]).rows
    assert found.files == (Path("1_None_go"),)


def test_two_sessions_of_one_subject_are_never_taken_for_two_subjects():
    saved = SavedResults([row("1", "pre"), row("2", "pre"), row("1", "post")])
    with pytest.raises(InputError, match="1_post_go and 1_pre_go hold go for the same subject"):
        saved.by_contrast()
    assert saved.select(session=["pre"]).by_contrast()[0].subjects == ["1", "2"]


def test_weights_are_compared_whatever_their_order():
    rows = [row("1", None, a=1, b=-1), row("2", None, b=-1.0, a=1.0)]
    assert len(SavedResults(rows).by_contrast()) == 1
    with pytest.raises(InputError, match=r"sub-1, sub-2: a - b; sub-3: - a \+ b"):
        SavedResults([*rows, row("3", None, a=-1, b=1)]).by_contrast()
