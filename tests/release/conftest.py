"""The frozen releases, each a folder that ``scripts/freeze_release.py`` wrote."""

import json
import tarfile
from dataclasses import dataclass
from pathlib import Path

import pytest

_FOLDERS = sorted(archive.parent for archive in Path(__file__).parent.glob("*/study.tar.xz"))


@dataclass(frozen=True)
class Release:
    folder: Path

    def listed(self, name):
        return json.loads((self.folder / f"{name}.json").read_text())

    def unpack(self, study):
        with tarfile.open(self.folder / "study.tar.xz") as archive:
            for member in archive:
                (study / member.name).parent.mkdir(parents=True, exist_ok=True)
                (study / member.name).write_bytes(archive.extractfile(member).read())
        return study


@pytest.fixture(params=_FOLDERS, ids=lambda folder: folder.name)
def release(request):
    return Release(request.param)
