"""Writing one analysis's bundles as BIDS derivatives."""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from bvs_core import InputError, __version__
from bvs_core.design.contrasts import file_label
from bvs_core.errors import rename_settings
from bvs_fmri.derivatives.bundle import Bundle
from bvs_fmri.derivatives.dataset import OUTPUT_FORMAT_VERSION, describe_dataset
from bvs_fmri.derivatives.ownership import require_outside
from bvs_fmri.derivatives.publish import Publication, publish
from bvs_fmri.derivatives.records import Record
from bvs_fmri.files.companions import is_surface
from bvs_fmri.files.names import data_path, is_label, parse_name, sidecar_of, top_folder_of
from bvs_fmri.outputs import SHARED_STEPS
from bvs_fmri.space import image_metadata

_WARNINGS_IN_SIDECAR = 20


@dataclass(frozen=True)
class Writer:
    """What names an analysis's files, and what their sidecars and records say of their origin.

    The fields are the inputs of the interface ``DerivativesWriter``, which describes them.
    """

    entities: Mapping[str, str]
    sources: Sequence[str] = ()
    dataset_links: Mapping[str, Path | str] = field(default_factory=dict)
    options: Mapping[str, dict[str, Any]] = field(default_factory=dict)
    warnings: Mapping[str, Sequence[str]] = field(default_factory=dict)
    descriptions: Mapping[str, str] = field(default_factory=dict)
    references: Mapping[str, Sequence[str]] = field(default_factory=dict)
    fingerprints: Mapping[str, dict[str, str]] = field(default_factory=dict)
    input_digests: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    selection: Mapping[str, Any] = field(default_factory=dict)
    kept_steps: Collection[str] = ()
    setting_names: Mapping[str, str] = field(default_factory=dict)

    def write(self, output_dir: Path, bundles: Collection[Bundle], result: str = "") -> list[Path]:
        """Publish the bundles in place of the analysis's earlier results. Returns the files.

        A method's bundle that has the label of a single ``result`` leaves its other results there.
        """
        for key, value in self.entities.items():
            if not (key.isalnum() and is_label(value)):
                raise InputError(f"{key}-{value} is not a BIDS entity. Use letters and digits.")
        if all(bundle.step in self.kept_steps for bundle in bundles):
            raise InputError("There is nothing to write. Connect an interface's bundle output.")
        upstream = [
            w for each in bundles if each.step in SHARED_STEPS for w in self._warnings(each)
        ]
        publications = [
            self._publication(bundle, [], "")
            if bundle.step in SHARED_STEPS
            else self._publication(bundle, upstream, result)
            for bundle in bundles
            if bundle.step not in self.kept_steps
        ]
        folders = {(output_dir / file).parent for p in publications for file in p.contents}
        require_outside(output_dir, "The output folder", self.dataset_links.values())
        for place in sorted(folders):
            # Any of these may be a link that leads into an input.
            require_outside(place, "The folder", self.dataset_links.values())
        # Of all our data files, BIDS has a name only for the mask of a volume.
        products = [product for bundle in bundles for product in bundle.products]
        suffixes = {p.suffix for p in products if p.suffix != "mask" or is_surface(p.file)}
        describe_dataset(output_dir, self.dataset_links, suffixes)
        publish(output_dir, publications)
        return [output_dir / file for p in publications for file in p.record.files]

    def _renamed(self, messages: Iterable[str]) -> list[str]:
        return [rename_settings(message, self.setting_names) for message in messages]

    def _warnings(self, bundle: Bundle) -> list[str]:
        warnings = [*self.warnings.get(bundle.step, []), *bundle.warnings]
        return list(dict.fromkeys(self._renamed(warnings)))

    def _publication(
        self, bundle: Bundle, upstream_warnings: list[str], result: str
    ) -> Publication:
        step, entities, warnings = bundle.step, dict(self.entities), self._warnings(bundle)
        every_warning = list(dict.fromkeys([*upstream_warnings, *warnings]))
        shared = {
            "Options": self.options.get(step, {}),
            "SoftwareVersion": __version__,
            "OutputFormatVersion": OUTPUT_FORMAT_VERSION,
        }
        contents: dict[str, Any] = {}
        published: dict[str, str] = {}
        for product in bundle.products:
            extension = parse_name(product.file)[2]
            # An entity that both have takes the product's place in the name.
            outer = {key: value for key, value in entities.items() if key not in product.entities}
            file = data_path({**outer, **product.entities}, product.suffix, extension)
            published[product.file] = file
            contents[file] = Path(product.file)
            sources = list(dict.fromkeys([*product.metadata.get("Sources", ()), *self.sources]))
            own = {**product.metadata, **image_metadata(product.file, sources), "Sources": sources}
            told = _for_sidecar(every_warning, product.metadata.get("Contrast"))
            contents[sidecar_of(file)] = own | shared | {"Warnings": told}
        stem = Record(entities, step, [], result=result).stem
        for figure in (Path(file) for section in bundle.sections for file in section.own_files):
            name = f"{stem}_{file_label(figure.stem)}{figure.suffix}"
            published[str(figure)] = f"{top_folder_of(entities)}/figures/{name}"
            contents[published[str(figure)]] = figure

        sections = [section.stored(published.__getitem__) for section in bundle.sections]
        methods = self.descriptions.get(step, " ".join(bundle.methods))
        record = Record(
            entities=entities,
            step=step,
            files=list(contents),
            fingerprint=self.fingerprints.get(step, {}),
            options=self.options.get(step, {}),
            sections=[section | {"text": self._renamed(section["text"])} for section in sections],
            warnings=warnings,
            description=f"{methods} {bundle.geometry}".strip(),
            references=list(self.references.get(step, bundle.references)),
            software=__version__,
            inputs=dict(self.input_digests.get(step, {})),
            selection=dict(self.selection),
            result=result,
        )
        return Publication(record, contents)


def _for_sidecar(warnings: list[str], contrast: str | None) -> list[str]:
    """The first ones, and those that name the contrast. Many contrasts bring many warnings."""
    named = re.compile(rf"(?<!\w){re.escape(str(contrast))}(?!\w)")
    kept = warnings[:_WARNINGS_IN_SIDECAR]
    kept += filter(named.search, warnings[_WARNINGS_IN_SIDECAR:])
    n_more = len(warnings) - len(kept)
    return [*kept, f"The report has {n_more} more warning(s)."] if n_more else kept
