"""Telling kinds of failure apart, by the exception's type."""

import errno
from collections.abc import Iterable, Iterator
from concurrent.futures.process import BrokenProcessPool
from dataclasses import dataclass
from enum import IntEnum
from traceback import format_exception

from bvs_core.errors import InputError


class ExitCode(IntEnum):
    """What the command returns."""

    SUCCESS = 0
    INTERNAL = 1
    USAGE = 2
    DATA = 3
    RESOURCES = 4
    INTERRUPTED = 130


_FULL = "The disk is full. Free some space and run the same command again"
_NO_MEMORY = "Memory ran out. Ask for more, or lower --nprocs"
_CLOSED = "A folder cannot be used. Check the permissions of the inputs, OUTPUT_DIR and --work-dir"
_SHORTAGES: dict[int | None, str] = {
    errno.ENOSPC: _FULL,
    errno.EDQUOT: _FULL,
    errno.EFBIG: _FULL,
    errno.ENOMEM: _NO_MEMORY,
    errno.EACCES: _CLOSED,
    errno.EPERM: _CLOSED,
    errno.EROFS: _CLOSED,
}
_KILLED = (
    "Its worker process, or one beside it, was killed, most often for lack of memory. "
    "Ask for more memory or lower --nprocs, and run the same command again."
)


@dataclass(frozen=True)
class Failure:
    """Why some work, named by ``label``, has no results."""

    label: str
    code: ExitCode
    message: str
    detail: str = ""

    @classmethod
    def stopped(cls, label: str) -> "Failure":
        """Work that a lack of resources elsewhere kept from finishing."""
        return cls(label, ExitCode.RESOURCES, "Not finished, because the job was stopped.")

    @classmethod
    def killed(cls, label: str) -> "Failure":
        """Work whose process ended without a word."""
        return cls(label, ExitCode.RESOURCES, _KILLED)

    @classmethod
    def of(cls, label: str, error: BaseException) -> "Failure":
        """The failure that an exception, or one that led to it, stands for."""
        detail = "".join(format_exception(error))
        for cause in _causes(error):
            if isinstance(cause, InputError):
                return cls(label, ExitCode.DATA, str(cause), detail)
            if isinstance(cause, OSError) and cause.errno == errno.ENAMETOOLONG:
                message = f"{cause.filename} is too long a name. Shorten its contrast or folders."
                return cls(label, ExitCode.DATA, message, detail)
            if isinstance(cause, BrokenProcessPool):
                return cls.killed(label)
            if remedy := _shortage(cause):
                return cls(label, ExitCode.RESOURCES, f"{remedy} ({_summary(cause)}).", detail)
        message = f"Internal fault: {_summary(error)}. Please report it, with the log."
        return cls(label, ExitCode.INTERNAL, message, detail)


def exit_code(failures: Iterable[Failure]) -> ExitCode:
    """The code of the gravest failure."""
    codes = {failure.code for failure in failures}
    order = (ExitCode.RESOURCES, ExitCode.INTERNAL, ExitCode.DATA)
    return next((code for code in order if code in codes), ExitCode.SUCCESS)


def _causes(error: BaseException | None) -> Iterator[BaseException]:
    while error is not None:
        yield error
        error = error.__cause__ or error.__context__


def _shortage(error: BaseException) -> str | None:
    if isinstance(error, MemoryError):
        return _NO_MEMORY
    return _SHORTAGES.get(error.errno) if isinstance(error, OSError) else None


def _summary(error: BaseException) -> str:
    last_line = str(error).strip().rpartition("\n")[2].strip()
    return f"{type(error).__name__}: {last_line}".removesuffix(": ")
