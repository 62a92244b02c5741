"""Geometry stays inside bvs_fmri.space, and the figures that draw it."""

import ast
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[3]
# Discovery and companions find files by their names, and the demo simulates NIfTI data.
# The general options have a field for --mask, which is a file's name.
EXEMPT = (
    "bvs_fmri/space/",
    "bvs_fmri/figures/",
    "bids_app/discovery/",
    "bids_app/demo/",
    "bids_app/options/general.py",
    "bvs_fmri/files/companions.py",
)
SOURCES = [
    path
    for layer in ("bvs_fmri", "bvs_interfaces", "workflows", "bids_app")
    for path in sorted((ROOT / layer).rglob("*.py"))
    if not path.relative_to(ROOT).as_posix().startswith(EXEMPT)
]
IMAGE_LIBRARIES = re.compile(
    r"nibabel|nilearn\.(image|masking|surface)|bvs_fmri\.space\.(volume|surface|mesh)"
)


def geometry_in(source):
    tree = ast.parse(source)
    docstrings = {node.value for node in ast.walk(tree) if isinstance(node, ast.Expr)}
    for node in ast.walk(tree):
        match node:
            case ast.Attribute(attr="mask" | "affine" | "inside" as name):
                yield name
            case ast.Constant(str(text)) if node not in docstrings:
                yield from re.findall(r"\.[ng]ii\b", text)
            case ast.alias(name) | ast.ImportFrom(str(name)):
                yield from (found[0] for found in IMAGE_LIBRARIES.finditer(name))


@pytest.mark.parametrize(
    "line", ["space.mask", "image.affine", "name = 'a.nii.gz'", "import nibabel as nib"]
)
def test_the_check_sees_each_kind_of_geometry(line):
    assert list(geometry_in(line))


def test_no_mask_affine_or_image_suffix_is_used_outside_the_space_package():
    found = {path: list(geometry_in(path.read_text())) for path in SOURCES}
    assert {path: names for path, names in found.items() if names} == {}
