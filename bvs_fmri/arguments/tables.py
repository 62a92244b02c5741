"""Tables as they are given to a model, and as results give them back."""

import os
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bvs_core.errors import InputError, listing
from bvs_fmri.files.table import Table, TableSource, column_key
from bvs_fmri.outputs import Rows


def as_table(given: Any, argument: str, unnamed: str | None = None) -> TableSource:
    """A path or a DataFrame; or an array, if ``unnamed`` says how its columns' names start."""
    if isinstance(given, str | os.PathLike):
        return Path(given).expanduser()
    if unnamed and isinstance(given, np.ndarray) and given.ndim in (1, 2):
        given = pd.DataFrame(given).add_prefix(unnamed)
    if not isinstance(given, pd.DataFrame):
        kinds = "a DataFrame, a 2D array" if unnamed else "a DataFrame"
        raise InputError(f"{argument} is a {type(given).__name__}. Give {kinds} or a path.")
    columns = [str(name).strip() for name in given.columns]
    keys = Counter(map(column_key, columns))
    if twice := [name for name in columns if keys[column_key(name)] > 1]:
        raise InputError(f"The columns {listing(twice)} of {argument} have one name. Rename them.")
    rows = [list(map(_cell, row)) for row in given.itertuples(index=False, name=None)]
    return Table.of_values(f"<{argument}>", columns, rows)


def as_frame(tables: list[Rows]) -> pd.DataFrame:
    """Some tables of one kind as one, with a column for each entity that tells them apart."""
    keys = dict.fromkeys(key for table in tables for key in table.entities)
    apart = [key for key in keys if len({table.entities.get(key) for table in tables}) > 1]
    frames = [
        pd.DataFrame(table.rows, columns=table.columns).assign(
            **{key: table.entities.get(key) for key in apart if key not in table.columns}
        )
        for table in tables
    ]
    return pd.concat([frame for frame in frames if len(frame)] or frames[:1], ignore_index=True)


def per_run(given: Any, argument: str, n_runs: int) -> list[tuple[Any, str]]:
    """One item for each run, with what messages call it. None stands for all runs."""
    if given is None:
        return [(None, argument)] * n_runs
    items = listed(given, argument)
    if len(items) != n_runs:
        raise InputError(f"There are {n_runs} runs and {len(items)} {argument}. Give one for each.")
    return items


def listed(given: Any, argument: str) -> list[tuple[Any, str]]:
    """The items of a list, or else the one thing that was given, with what messages call them."""
    if not isinstance(given, list | tuple | pd.Series):
        return [(given, argument)]
    if not len(given):
        raise InputError(f"{argument} is empty. Check the pattern or the loop that made it.")
    return [(item, f"{argument}[{index}]") for index, item in enumerate(given)]


def _cell(value: Any) -> str:
    if isinstance(value, bool | np.bool_):
        return str(int(value))
    if pd.isna(value) is True:
        return ""
    # The text of a float reads back as the very same number.
    return repr(float(value)) if isinstance(value, float | np.floating) else str(value).strip()
