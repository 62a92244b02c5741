"""What a page needs for its viewers: brainsprite, which nilearn ships, and each file once."""

import base64
from dataclasses import dataclass, field
from importlib.util import find_spec
from pathlib import Path

from bvs_fmri.progress import LOGGER

# Its place in nilearn 0.14, and before that.
_PLACES = ("_assets/js/brainsprite.min.js", "plotting/data/js/brainsprite.min.js")


def viewer_library() -> str | None:
    """brainsprite's source. It is found without importing nilearn, which takes a second."""
    package = find_spec("nilearn")
    folders = package.submodule_search_locations if package else None
    for path in (Path(folder) / place for folder in folders or () for place in _PLACES):
        if path.is_file():
            return path.read_text(encoding="utf-8").replace("</script", r"<\/script")
    LOGGER.warning(
        "This release of nilearn has no brainsprite.min.js, so the report has no viewer. Install "
        "the one in requirements.lock, and rebuild the report."
    )
    return None


@dataclass
class ViewerFiles:
    """The id in the page of each file's content, in base64. Maps on one anatomy share it."""

    ids: dict[str, str] = field(default_factory=dict)

    def add(self, path: Path) -> str:
        """Embed a file unless its content is there already, and return its id."""
        content = base64.b64encode(path.read_bytes()).decode()
        return self.ids.setdefault(content, f"viewer-data-{len(self.ids) + 1}")
