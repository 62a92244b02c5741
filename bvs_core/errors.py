"""The errors and warnings that are meant for the user.

A message names a setting as its class and field, such as ``HDPSettings.atoms``. The command line
shows the flag in its place.
"""

import re
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar

_MOST_LISTED = 30


class InputError(ValueError):
    """Data or settings cannot be analysed. The message gives the cause and the remedy."""


class MissingDataError(InputError):
    """The data is not there at all, as behind a link whose content has not been fetched."""


class AnalysisWarning(UserWarning):
    """Something that a reader of the results must know. It reaches the sidecars and the report."""

    @classmethod
    def issue(cls, *messages: str) -> None:
        """Warn the enclosing :func:`handling` block, or else through Python's ``warnings``.

        Parameters
        ----------
        *messages : str
            Each is one warning.
        """
        for message in messages:
            _HANDLER.get()(cls(message))


class InputWarning(AnalysisWarning):
    """A file or an image is doubtful, or a part of it is not used."""


class DesignWarning(AnalysisWarning):
    """The events, confounds, subjects or contrasts may not be what was meant."""


class FitWarning(AnalysisWarning):
    """A model does not suit the data, or its sampler has not settled."""


class CalibrationWarning(AnalysisWarning):
    """A map's error rate is not known, or is not the one that was asked for."""


def _warn_caller(warning: AnalysisWarning) -> None:
    """Warn at the line of the program that called us."""
    level, frame = 1, sys._getframe()
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(("bvs_", "contextlib")):
        level, frame = level + 1, frame.f_back
    warnings.warn(warning, stacklevel=level)


# Python's own catch_warnings changes the whole process, and so cannot serve threads.
_HANDLER = ContextVar[Callable[[AnalysisWarning], object]]("handler", default=_warn_caller)


@contextmanager
def handling(handle: Callable[[AnalysisWarning], object]) -> Iterator[None]:
    """Within the block, each different warning goes to this function, once."""
    seen: set[str] = set()

    def once(warning: AnalysisWarning) -> None:
        if str(warning) not in seen:
            seen.add(str(warning))
            handle(warning)

    token = _HANDLER.set(once)
    try:
        yield
    finally:
        _HANDLER.reset(token)


@contextmanager
def collecting(texts: list[str]) -> Iterator[list[str]]:
    """Within the block, the text of each warning that is not yet in this list is added to it."""

    def add(warning: AnalysisWarning) -> None:
        if str(warning) not in texts:
            texts.append(str(warning))

    with handling(add):
        yield texts


@contextmanager
def prefixing(prefix: str) -> Iterator[None]:
    """Start the block's warnings with some words, which say what they are about."""
    outer = _HANDLER.get()
    with handling(lambda warning: outer(type(warning)(f"{prefix}{warning}"))):
        yield


def listing(names: Iterable[object]) -> str:
    """Join names for a message, cutting a long list short."""
    shown = [str(name) for name in names]
    if len(shown) > _MOST_LISTED:
        shown = [*shown[:_MOST_LISTED], f"and {len(shown) - _MOST_LISTED} more"]
    return ", ".join(shown) or "none"


def rename_settings(message: str, names: Mapping[str, str]) -> str:
    """Call the settings in a message by the names that a front end gives them.

    >>> rename_settings("Raise HDPSettings.atoms.", {"HDPSettings.atoms": "the number of atoms"})
    'Raise the number of atoms.'
    """
    return re.sub(r"\b[A-Z]\w*\.\w+", lambda found: names.get(found[0], found[0]), message)
