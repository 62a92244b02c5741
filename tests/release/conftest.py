"""The frozen releases, each a folder that ``scripts/freeze_release.py`` wrote."""

import json
import tarfile
from dataclasses import dataclass
from pathlib import Path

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


def pytest_generate_tests(metafunc):
    """A test runs for each release, and with ``folder`` for each of its output folders."""
    releases = {folder.name: Release(folder) for folder in _FOLDERS}
    if "folder" in metafunc.fixturenames:
        cases = {
            f"{version}-{folder}": (release, folder)
            for version, release in releases.items()
            for folder in release.listed("commands")
        }
        metafunc.parametrize(("release", "folder"), list(cases.values()), ids=list(cases))
    elif "release" in metafunc.fixturenames:
        metafunc.parametrize("release", list(releases.values()), ids=list(releases))
