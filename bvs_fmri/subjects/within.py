"""Contrasts within each subject, over sessions or over first-level contrasts.

They turn one table of saved results into another, which then goes through the group design.
"""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal

from bvs_core.design import Contrast, parse_contrast
from bvs_core.design.contrasts import file_label
from bvs_core.errors import DesignWarning, InputError, listing
from bvs_core.settings import Settings, option
from bvs_fmri.subjects.saved import Observation, SavedResults

_TERM = re.compile(r"(session|contrast)\[([^\]]*)\]")
_QUOTED_TERM = re.compile(rf"""(["'`]?)({_TERM.pattern})\1""")
_CANCELLED = 1e-12


@dataclass(frozen=True, kw_only=True)
class WithinSettings(Settings):
    """Repeated measures.

    Parameters
    ----------
    within
        Contrasts within each subject, each as ``NAME=EXPR``.
    """

    within: tuple[str, ...] = option(
        (),
        "a contrast within each subject, which goes through the group design, such as "
        "'change=session[post]-session[pre]' or 'pain=contrast[heat]-contrast[warmth]'; repeatable",
        metavar="NAME=EXPR",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        labels = [each.label.lower() for each in self.parsed()]
        if twice := sorted({label for label in labels if labels.count(label) > 1}):
            raise InputError(f"within has several contrasts named {listing(twice)}. Rename one.")

    def parsed(self) -> list["Within"]:
        """The contrasts, read."""
        return [Within.parse(text) for text in self.within]

    def require_sessions(self, method: str) -> None:
        """Refuse terms that are first-level contrasts, for a method whose results have none."""
        if names := [each.name for each in self.parsed() if each.over == "contrast"]:
            raise InputError(
                f"within has contrast[NAME] terms in {listing(names)}, and the method {method} "
                "has no first-level contrasts. It compares only session[LABEL] terms."
            )


@dataclass(frozen=True)
class Within:
    """A weighted sum of a subject's results. ``weights`` are by session, or by contrast's name."""

    name: str
    over: Literal["session", "contrast"]
    weights: Mapping[str, float]

    @classmethod
    def parse(cls, text: str) -> "Within":
        """Read ``NAME=EXPR``.

        >>> Within.parse("change=session[ses-2]-session[1]")
        Within(name='change', over='session', weights={'2': 1.0, '1': -1.0})
        """
        # Quotes let a name in brackets hold spaces and signs.
        contrast = parse_contrast(_QUOTED_TERM.sub(r"`\2`", text))
        if contrast.is_f:
            raise InputError(
                f"F contrasts within subjects, as in {text!r}, are not supported. "
                "Give each row its own name."
            )
        terms = [found for name in contrast.weights if (found := _TERM.fullmatch(name))]
        if len(terms) < len(contrast.weights) or len({term[1] for term in terms}) != 1:
            raise InputError(
                f"Every term of {text!r} must be session[LABEL], or every term contrast[NAME]. To "
                "compare sessions on a difference of conditions, make that a first-level contrast."
            )
        over: Literal["session", "contrast"] = "session" if terms[0][1] == "session" else "contrast"
        names = [term[2].strip(" '\"") for term in terms]
        names = [name.removeprefix("ses-") if over == "session" else name for name in names]
        within = cls(contrast.name, over, dict(zip(names, contrast.weights.values(), strict=True)))
        if len(set(within.labels)) < len(names):
            raise InputError(f"{text!r} spells one {over} in two ways. Name it once.")
        return within

    @property
    def label(self) -> str:
        """The name as it stands in file names."""
        return file_label(self.name)

    @property
    def labels(self) -> list[str]:
        """The terms' labels, as file names have them."""
        return [name if self.over == "session" else file_label(name) for name in self.weights]

    @property
    def entities(self) -> dict[str, str]:
        """What sets its results apart."""
        return {"within" if self.over == "session" else "contrast": self.label}

    def expression(self) -> str:
        """Such as ``session[post] - session[pre]``."""
        terms = {f"{self.over}[{name}]": weight for name, weight in self.weights.items()}
        return _QUOTED_TERM.sub(r"\2", Contrast(self.name, terms).expression())

    def absence(self, present: Collection[str | None]) -> str | None:
        """A message if some term is not among these labels of sessions or contrasts."""
        pairs = zip(self.weights, self.labels, strict=True)
        if absent := [name for name, label in pairs if label not in present]:
            return (
                f"{self.name} = {self.expression()} needs the {self.over} {listing(absent)}, and "
                f"the results have: {listing(sorted(filter(None, set(present))))}."
            )
        return None

    def apply(self, saved: SavedResults) -> SavedResults:
        """One row for each subject that has all terms. A warning names the others."""
        found: dict[tuple[str | None, str], dict[str | None, Observation]] = {}
        for row in saved.rows:
            term, other = (
                (row.session, row.label) if self.over == "session" else (row.label, row.session)
            )
            found.setdefault((other, row.subject), {})[term] = row
        if absence := self.absence({term for own in found.values() for term in own}):
            raise InputError(f"{absence} Correct the term.")
        rows, lacking = [], dict[str, list[str]]()
        for (other, subject), own in found.items():
            if absent := [label for label in self.labels if label not in own]:
                what = f"{self.over} {listing(absent)}" + (f" for {other}" if other else "")
                lacking.setdefault(what, []).append(subject)
            else:
                rows.append(self._combine([own[label] for label in self.labels]))
        notes = [
            f"Subjects {listing(sorted(subjects))} have no {what}, and are left out of {self.name}."
            for what, subjects in lacking.items()
        ]
        if not rows:
            raise InputError(f"No subject has every term of {self.name}. {' '.join(notes)}")
        DesignWarning.issue(*notes)
        return SavedResults(rows)

    def _combine(self, rows: Sequence[Observation]) -> Observation:
        first, weighted = rows[0], list(zip(self.weights.values(), rows, strict=True))
        alike: dict[str, list[object]] = {
            "units": [row.units for row in rows],
            "regions": [row.regions for row in rows],
        }
        if self.over == "session":
            alike["weights"] = [tuple(sorted(row.contrast.weights.items())) for row in rows]
        for noun, values in alike.items():
            if len(set(values)) > 1:
                raise InputError(
                    f"The {noun} of {listing(row.files[0] for row in rows)} differ, so "
                    f"{self.name} cannot combine them. Fit them alike."
                )
        contrast = first.contrast
        if self.over == "contrast":
            contrast = Contrast(
                self.name, summed_weights((w, r.contrast.weights) for w, r in weighted)
            )
            if not contrast.weights:
                raise InputError(f"The conditions of {self.name} cancel each other. Correct it.")
        return replace(
            first,
            session=None if self.over == "session" else first.session,
            contrast=contrast,
            files=tuple(file for row in rows for file in row.files),
            grids=tuple(grid for row in rows for grid in row.grids),
            terms=tuple((w * inner, term) for w, row in weighted for inner, term in row.summands),
            formed_by=(*first.formed_by, f"{self.name} = {self.expression()}"),
            entities={**first.entities, **(self.entities if self.over == "session" else {})},
        )


def summed_weights(terms: Iterable[tuple[float, Mapping[str, float]]]) -> dict[str, float]:
    """The weights of a weighted sum of contrasts, without the conditions that cancel."""
    total: dict[str, float] = {}
    for factor, weights in terms:
        for name, weight in weights.items():
            total[name] = total.get(name, 0.0) + factor * weight
    return {name: weight for name, weight in total.items() if abs(weight) > _CANCELLED}
