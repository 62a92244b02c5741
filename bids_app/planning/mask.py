"""``--mask`` at the group level."""

from pathlib import Path

from bids_app.discovery.groups import GroupAnalysis
from bids_app.methods.method import Method
from bids_app.options.request import Request
from bvs_core.errors import InputError, listing
from bvs_fmri.files.companions import image_files


def group_mask_files(request: Request, method: Method) -> list[Path]:
    """The files of the mask that this group level applies, if any."""
    mask = request.selection.mask_file
    return image_files(mask) if mask and method.group_level.applies_mask else []


def check_group_mask(request: Request, method: Method, group: GroupAnalysis) -> None:
    """Refuse a mask that neither this group level nor the subjects' fits applied."""
    mask = request.selection.mask_file
    if mask is None or method.group_level.applies_mask:
        return
    if others := [r.entities["sub"] for r in group.records if r.selection.get("mask") != str(mask)]:
        raise InputError(
            f"The method {method.name} takes --mask at the participant level, and subjects "
            f"{listing(others)} were fitted without this one. Run that level with it first."
        )
