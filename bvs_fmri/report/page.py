"""Laying out the records of a subject, or of the group, as one self-contained page."""

import base64
from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from functools import cache
from itertools import groupby, islice
from pathlib import Path
from typing import Any

import jinja2

from bvs_core.errors import InputError
from bvs_fmri.derivatives.outdated import outdated_warnings
from bvs_fmri.derivatives.ownership import require_own_report, sealed
from bvs_fmri.derivatives.publish import keep_edited_report
from bvs_fmri.derivatives.records import Record, read_records
from bvs_fmri.files.atomic import flush, move, staging
from bvs_fmri.files.names import GROUP, stem_of
from bvs_fmri.outputs import SHARED_STEPS, Section
from bvs_fmri.report.subjects import subjects_table
from bvs_fmri.report.tables import shortened, show_table
from bvs_fmri.report.viewer import ViewerFiles, viewer_library

_MEDIA_TYPES = {".png": "image/png", ".svg": "image/svg+xml"}
_FACTS_IN_SUMMARY = 3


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
        broken = [Path(record.path).stem for record in records if record not in intact]
        page = _render(top_folder, intact, broken, output_dir)
        (stage / path.name).write_bytes(sealed(page.encode()))
        flush(stage / path.name)
        keep_edited_report(path)
        move(stage / path.name, path)
    return path


def render_display(
    sections: Sequence[Section], warnings: Sequence[str], contents: Mapping[str, Sequence[str]]
) -> str:
    """A result in a notebook: what was found, with the main pictures and tables."""
    shown = [
        _shown(
            replace(each, figures=each.figures[:1], viewer=(), subrows=None), Path(), ViewerFiles()
        )
        for each in sections
        if each.summary
    ]
    return _template("display.html").render(sections=shown, warnings=warnings, contents=contents)


def _order(record: Record) -> tuple[str, bool, str]:
    return stem_of(record.entities), record.step not in SHARED_STEPS, record.step


def _render(top_folder: str, records: Sequence[Record], broken: list[str], output_dir: Path) -> str:
    files = ViewerFiles()
    analyses = [
        _analysis(list(steps), output_dir, files, is_group=top_folder == GROUP)
        for _, steps in groupby(records, key=lambda record: record.entities)
    ]
    return _template("report.html").render(
        top_folder=top_folder,
        analyses=analyses,
        broken=broken,
        library=viewer_library() if files.ids else None,
        viewer_files=files.ids,
    )


@cache
def _template(name: str) -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["shortened"] = shortened
    environment.globals["asset"] = _asset
    return environment.get_template(name)


def _asset(name: str) -> str:
    """One of our own styles, scripts or notices, as it is."""
    return (Path(__file__).parent / "templates" / name).read_text(encoding="utf-8")


def _analysis(
    records: Sequence[Record], output_dir: Path, files: ViewerFiles, *, is_group: bool
) -> dict[str, Any]:
    entities = {key: value for key, value in records[0].entities.items() if key != "sub"}
    sections = [
        _shown(section, output_dir, files) for record in records for section in _sections(record)
    ]
    warnings = outdated_warnings(records, output_dir) if is_group else []
    return {
        "title": stem_of(entities).replace("_", ", ") or "Analysis",
        "warnings": [*warnings, *dict.fromkeys(w for record in records for w in record.warnings)],
        "findings": [section for section in sections if section["kind"] == "findings"],
        "checks": [section for section in sections if section["kind"] == "checks"],
        "members": subjects_table(records, output_dir) if is_group else None,
        "software": ", ".join(sorted({record.software for record in records})),
        "methods": " ".join(dict.fromkeys(r.description for r in records if r.description)),
        "references": sorted({text for record in records for text in record.references}),
    }


def _sections(record: Record) -> list[Section]:
    """Where a record sums nothing up, as in release 0.1.0, each section's start stands in."""
    known = {declared.name for declared in fields(Section)}
    sections = [Section(**{k: v for k, v in s.items() if k in known}) for s in record.sections]
    if not any(section.summary for section in sections):
        for section in sections:
            facts = islice(section.facts.items(), _FACTS_IN_SUMMARY)
            section.summary = " ".join([*section.text[:1], *(f"{k}: {v}." for k, v in facts)])
    return sections


def _shown(section: Section, output_dir: Path, files: ViewerFiles) -> dict[str, Any]:
    subrows = output_dir / section.subrows if section.subrows else None
    return {
        **vars(section),
        "figures": [(_embedded(output_dir / file), text) for file, text in section.figures],
        "tables": [
            show_table(output_dir / file, text, subrows if number == 0 else None)
            for number, (file, text) in enumerate(section.tables)
        ],
        "viewer": [files.add(output_dir / file) for file in section.viewer],
    }


def _embedded(path: Path) -> str:
    return f"data:{_MEDIA_TYPES[path.suffix]};base64,{base64.b64encode(path.read_bytes()).decode()}"
