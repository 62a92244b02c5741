"""Laying out the records of a subject, or of the group, as one self-contained page."""

import base64
from collections.abc import Sequence
from itertools import groupby
from pathlib import Path
from typing import Any

import jinja2

from bvs_core.errors import InputError
from bvs_interfaces.derivatives.ownership import require_own_report
from bvs_interfaces.derivatives.records import Record, read_records
from bvs_interfaces.files.atomic import flush, move, staging
from bvs_interfaces.files.names import stem_of
from bvs_interfaces.files.storage import read_own_table
from bvs_interfaces.stage.bundle import SHARED_STEPS

_MOST_ROWS = 15


def write_report(output_dir: Path, top_folder: str) -> Path:
    """Write ``<top_folder>.html`` from the complete records of ``sub-<label>`` or ``group``."""
    path = output_dir / f"{top_folder}.html"
    with staging(output_dir, top_folder) as stage:
        require_own_report(path)
        records = sorted(read_records(output_dir, top_folder), key=_order)
        intact = [record for record in records if record.is_intact(output_dir)]
        if records and not intact:
            raise InputError(
                f"The results in {output_dir / top_folder} are unfinished, damaged or have lost "
                "files. Run the analysis again."
            )
        if not intact:
            raise InputError(
                f"{output_dir} has no results for {top_folder}. Run the analysis first."
            )
        analyses = [
            _analysis(list(parts), output_dir)
            for _, parts in groupby(intact, key=lambda record: record.entities)
        ]
        broken = [Path(record.path).stem for record in records if record not in intact]
        environment = jinja2.Environment(
            loader=jinja2.PackageLoader(__package__, "templates"),
            autoescape=True,
            undefined=jinja2.StrictUndefined,
            trim_blocks=True,
            lstrip_blocks=True,
        )
        page = environment.get_template("report.html").render(
            top_folder=top_folder, analyses=analyses, broken=broken
        )
        (stage / path.name).write_text(page, encoding="utf-8")
        move(flush(stage / path.name), path)
    return path


def _order(record: Record) -> tuple[str, bool, str]:
    return stem_of(record.entities), record.step not in SHARED_STEPS, record.step


def _analysis(records: Sequence[Record], output_dir: Path) -> dict[str, Any]:
    entities = {key: value for key, value in records[0].entities.items() if key != "sub"}
    sections = [
        {
            **section,
            "figures": [(_embedded(output_dir / file), text) for file, text in section["figures"]],
            "tables": [_table(output_dir / file, text) for file, text in section["tables"]],
        }
        for record in records
        for section in record.sections
    ]
    return {
        "title": stem_of(entities).replace("_", ", ") or "Analysis",
        "warnings": list(dict.fromkeys(w for record in records for w in record.warnings)),
        "findings": [section for section in sections if section["kind"] == "findings"],
        "checks": [section for section in sections if section["kind"] == "checks"],
        "software": ", ".join(sorted({record.software for record in records})),
        "methods": " ".join(record.description for record in records if record.description),
        "references": sorted({text for record in records for text in record.references}),
    }


def _embedded(path: Path) -> str:
    return "data:image/png;base64," + base64.b64encode(path.read_bytes()).decode()


def _table(path: Path, caption: str) -> dict[str, Any]:
    table = read_own_table(path)
    return {
        "caption": caption,
        "file": path.name,
        "columns": [column.replace("_", " ") for column in table.columns],
        "rows": [[_shortened(cell) for cell in row] for row in table.rows[:_MOST_ROWS]],
        "length": len(table),
    }


def _shortened(cell: str) -> str:
    try:
        value = float(cell)
    except ValueError:
        return cell
    if "." not in cell:
        return cell
    return f"{value:.0f}" if abs(value) >= 100 else f"{value:.3g}"
