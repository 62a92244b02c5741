"""nipype must run a stage again when a file changes that the stage finds by itself."""

import pytest

from bvs_interfaces import HRFConvolution, ROITimeSeries


@pytest.mark.parametrize(
    ("interface", "trait", "given", "found"),
    [
        (HRFConvolution, "confounds_files", "confounds.tsv", "confounds.json"),
        (ROITimeSeries, "atlas_file", "atlas.nii.gz", "atlas.tsv"),
    ],
)
def test_a_file_beside_an_input_is_in_the_key(tmp_path, interface, trait, given, found):
    (tmp_path / given).write_text("the same")
    inputs = interface(**{trait: str(tmp_path / given)}).inputs
    keys = [inputs.get_hashval()[1]]
    for content in ("one", "two", "one"):
        (tmp_path / found).write_text(content)
        keys.append(inputs.get_hashval()[1])
    assert len(set(keys)) == 3 and keys[1] == keys[3]
