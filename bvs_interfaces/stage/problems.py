"""Gathering all problems with the input, so that the user can fix them in one go."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from bvs_core.errors import InputError


@dataclass
class Problems:
    """Errors, which stop an analysis, and warnings, which go into its report."""

    errors: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @contextmanager
    def noting(self, prefix: str = "") -> Iterator[None]:
        """Leave the block at an :class:`InputError`, note it, and carry on after the block."""
        try:
            yield
        except InputError as error:
            self.errors += [
                prefix + line
                for line in str(error).splitlines()
                if prefix + line not in self.errors
            ]

    def raise_errors(self) -> None:
        """Raise one :class:`InputError` with a line for each error, if there are any."""
        if self.errors:
            raise InputError("\n".join(self.errors))
