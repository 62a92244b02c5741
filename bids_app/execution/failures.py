"""Telling kinds of failure apart."""

import re
import traceback
from dataclasses import dataclass
from enum import IntEnum
from textwrap import dedent


class ExitCode(IntEnum):
    """What the command returns."""

    SUCCESS = 0
    INTERNAL = 1
    USAGE = 2
    DATA = 3
    RESOURCES = 4
    INTERRUPTED = 130


_INPUT_ERROR = re.compile(r"^(\s*)bvs_core\.errors\.InputError: ", re.MULTILINE)
_SHORTAGES = {
    r"No space left on device|Disk quota exceeded|File too large|\d+ requested and \d+ written": (
        "The disk is full. Free some space and run the same command again"
    ),
    r"MemoryError|Cannot allocate memory": "Memory ran out. Ask for more, or lower --nprocs",
    r"PermissionError|Read-only file system": (
        "A folder cannot be used. Check the permissions of the inputs, OUTPUT_DIR and --work-dir"
    ),
}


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
    def of(cls, label: str, error: BaseException | str) -> "Failure":
        """Classify by the traceback's text, which is all that nipype keeps of an exception."""
        text = error if isinstance(error, str) else "".join(traceback.format_exception(error))
        lines = [line.strip() for line in text.strip().splitlines()]
        for pattern, remedy in _SHORTAGES.items():
            causes = [line for line in lines if re.search(pattern, line) and "Error" in line]
            if causes and not _INPUT_ERROR.search(text):
                return cls(label, ExitCode.RESOURCES, f"{remedy} ({causes[-1]}).", text)
        if found := list(_INPUT_ERROR.finditer(text)):
            message = dedent(found[-1][1].lstrip("\n") + text[found[-1].end() :]).strip()
            return cls(label, ExitCode.DATA, message, text)
        message = f"Internal fault: {lines[-1]}. Please report it, with the log."
        return cls(label, ExitCode.INTERNAL, message, text)


def exit_code(failures: list[Failure]) -> ExitCode:
    """The code of the gravest failure."""
    codes = {failure.code for failure in failures}
    order = (ExitCode.RESOURCES, ExitCode.INTERNAL, ExitCode.DATA)
    return next((code for code in order if code in codes), ExitCode.SUCCESS)
