"""Words for the sites of a map. Text is written for voxels, and reworded for other sites."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple


class Noun(NamedTuple):
    """What one site is called, and several."""

    singular: str
    plural: str


VOXELS = Noun("voxel", "voxels")


@dataclass(frozen=True)
class Wording:
    """Phrases, each with what takes its place. An empty one changes nothing.

    >>> Wording.of(Noun("vertex", "vertices")).apply("Voxels of task-voxel: 1 voxel")
    'Vertices of task-voxel: 1 vertex'
    """

    phrases: dict[str, str] = field(default_factory=dict)

    @classmethod
    def of(cls, noun: Noun, phrases: dict[str, str] | None = None) -> "Wording":
        """Call voxels by another noun, and replace some further phrases."""
        words = dict(zip(VOXELS, noun, strict=True))
        words |= {old.capitalize(): new.capitalize() for old, new in words.items()}
        return cls({**words, **(phrases or {})})

    def keeping(self, names: Iterable[str]) -> "Wording":
        """The same, but it leaves users' names as they are, even one that is itself a phrase.

        >>> wording = Wording.of(Noun("vertex", "vertices")).keeping(["top voxel"])
        >>> wording.apply("top voxel: 1 voxel")
        'top voxel: 1 vertex'
        """
        return Wording(self.phrases | {name: name for name in names if self.apply(name) != name})

    def apply(self, text: str) -> str:
        """Replace whole phrases, the longest first. Names of files are left as they are."""
        if not self.phrases:
            return text
        phrases = "|".join(map(re.escape, sorted(self.phrases, key=len, reverse=True)))
        pattern = rf"(?<![\w/-])(?:{phrases})(?![\w/]|\.\w)"
        return re.sub(pattern, lambda found: self.phrases[found[0]], text)

    def in_descriptions(self, sidecar: dict[str, Any]) -> dict[str, Any]:
        """A sidecar with each ``Description`` reworded, at any depth."""
        worded = dict(sidecar)
        for key, value in sidecar.items():
            if isinstance(value, dict):
                worded[key] = self.in_descriptions(value)
            elif key == "Description" and isinstance(value, str):
                worded[key] = self.apply(value)
        return worded
