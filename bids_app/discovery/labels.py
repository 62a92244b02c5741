"""``--labels``, at both levels.

The atlas is an input of the methods that list clusters, so a change in it fits those again. The
seed is the same, and so the maps are; results that were made from the maps stay valid.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

from bids_app.options.request import Request
from bvs_core.errors import InputWarning
from bvs_fmri.files.companions import image_files, is_surface
from bvs_fmri.files.names import NATIVE_SPACES, parse_name

if TYPE_CHECKING:
    from bvs_fmri.space import Space


def label_files(request: Request, options: Mapping[str, object]) -> list[Path]:
    """The atlas's files and its table of names, if it is among the options of a step."""
    from bvs_fmri.space.regions import names_beside

    atlas = request.labels_file
    if atlas is None or "labels" not in options:
        return []
    return [*image_files(atlas), *filter(None, [names_beside(atlas)])]


def check_labels(atlas: Path, space: "Space", space_name: str | None) -> None:
    """Refuse an atlas that cannot name the sites, and warn if its name says that it should not.

    ``space_name`` is the ``space`` entity of the data, if that is known.
    """
    from bvs_fmri.space import read_labels

    read_labels(atlas, space)
    entities = parse_name(atlas)[0]
    stated = entities.get("space", entities.get("tpl"))
    # A surface atlas on another mesh has been refused.
    if space_name is None or stated == space_name or is_surface(atlas):
        return
    if stated is not None:
        doubt = f"{atlas.name} is in the space {stated} by its name, and the data in {space_name}"
    elif space_name in NATIVE_SPACES and "sub" not in entities:
        doubt = f"The data are not in a standard space, and {atlas.name} names no subject"
    else:
        return
    InputWarning.issue(f"{doubt}. Unless the two are aligned, the clusters' names are wrong.")
