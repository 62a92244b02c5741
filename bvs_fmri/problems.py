"""Gathering all problems with the input, so that the user can fix them in one go."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from bvs_core.errors import InputError, MissingDataError


@dataclass
class Problems:
    """Errors, which stop an analysis, and warnings, which go into its report."""

    errors: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    _missing: set[str] = field(default_factory=set, init=False)

    @property
    def only_missing_data(self) -> bool:
        """Whether there are errors, and each came from a :class:`MissingDataError`."""
        return bool(self.errors) and self._missing.issuperset(self.errors)

    @contextmanager
    def noting(self, prefix: str = "") -> Iterator[None]:
        """Leave the block at an :class:`InputError`, note it, and carry on after the block."""
        try:
            yield
        except InputError as error:
            lines = [prefix + line for line in str(error).splitlines()]
            self.errors += [line for line in lines if line not in self.errors]
            if isinstance(error, MissingDataError):
                self._missing.update(lines)

    def raise_errors(self) -> None:
        """Raise one :class:`InputError` with a line for each error, if there are any."""
        if self.errors:
            kind = MissingDataError if self.only_missing_data else InputError
            raise kind("\n".join(self.errors))
