"""The errors for problems that the user can fix.

A message names a setting as its class and field, such as ``HDPSettings.atoms``. The command line
shows the flag in its place.
"""

import re
from collections.abc import Iterable, Mapping

_MOST_LISTED = 30


class InputError(ValueError):
    """Data or settings cannot be analysed. The message gives the cause and the remedy."""


class MissingDataError(InputError):
    """The data is not there at all, as behind a link whose content has not been fetched."""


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
