"""The interface that writes bundles as BIDS derivatives."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from nipype.interfaces.base import File, TraitedSpec, traits

from bvs_core import InputError, __version__
from bvs_core.compute import Progress
from bvs_core.design.contrasts import file_label
from bvs_core.errors import rename_settings
from bvs_fmri.bundle import SHARED_STEPS, Bundle, load_bundles
from bvs_fmri.derivatives.dataset import OUTPUT_FORMAT_VERSION, describe_dataset
from bvs_fmri.derivatives.ownership import require_outside
from bvs_fmri.derivatives.publish import Publication, publish
from bvs_fmri.derivatives.records import Record
from bvs_fmri.files.companions import is_surface
from bvs_fmri.files.names import (
    data_path,
    is_label,
    parse_name,
    sidecar_of,
    stem_of,
    top_folder_of,
)
from bvs_fmri.space import image_metadata
from bvs_interfaces.stage import Stage, StageInputSpec


class _DerivativesWriterInputSpec(StageInputSpec):
    bundles = traits.List(
        File(exists=True), mandatory=True, desc="bundle outputs of one analysis, joined in one list"
    )
    output_dir = traits.Str(mandatory=True, hash_files=False, desc="top of the output dataset")
    entities = traits.Dict(
        traits.Str,
        traits.Str,
        mandatory=True,
        desc="such as {'sub': '01', 'task': 'faces'}; without 'sub', a group result",
    )
    sources = traits.List(traits.Str, usedefault=True, desc="the inputs, as BIDS URIs")
    dataset_links = traits.Dict(usedefault=True, desc="the folder of each dataset that URIs name")
    options = traits.Dict(usedefault=True, desc="by step, the options that it was made with")
    warnings = traits.Dict(usedefault=True, desc="by step, more warnings for the report")
    descriptions = traits.Dict(usedefault=True, desc="methods text, by step")
    references = traits.Dict(usedefault=True, desc="citations, by step")
    fingerprints = traits.Dict(
        usedefault=True, desc="by step, named digests of what its results depend on"
    )
    input_digests = traits.Dict(usedefault=True, desc="by step, a digest for each input's URI")
    selection = traits.Dict(usedefault=True, desc="how the inputs were chosen, for the records")
    kept_steps = traits.List(
        traits.Str, usedefault=True, desc="steps whose earlier results stay as they are"
    )
    setting_names = traits.Dict(
        usedefault=True,
        desc="what to call settings in warnings and reports, as in {'HDPSettings.atoms': 'atoms'}",
    )


class _DerivativesWriterOutputSpec(TraitedSpec):
    out_files = traits.List(File(exists=True), desc="all files that were written")
    owner = traits.Str(desc="'sub-<label>' or 'group', for HTMLReport")


class DerivativesWriter(Stage):
    """Publish one analysis's results, each with a sidecar, in place of its earlier ones.

    >>> writer = DerivativesWriter(output_dir="out", entities={"sub": "01", "task": "faces"})
    >>> writer.inputs.sources = ["bids:raw:sub-01/func/sub-01_task-faces_events.tsv"]
    """

    input_spec = _DerivativesWriterInputSpec
    output_spec = _DerivativesWriterOutputSpec
    _always_run = True

    def compute(self, folder: Path, progress: Progress) -> dict[str, Any]:
        output_dir = Path(self.inputs.output_dir).absolute()
        for key, value in self.inputs.entities.items():
            if not (key.isalnum() and is_label(value)):
                raise InputError(f"{key}-{value} is not a BIDS entity. Use letters and digits.")
        bundles = list(load_bundles(self.inputs.bundles).values())
        if all(bundle.step in self.inputs.kept_steps for bundle in bundles):
            raise InputError("There is nothing to write. Connect an interface's bundle output.")
        names = {name for bundle in bundles for name in bundle.names}
        for bundle in bundles:
            bundle.wording = bundle.wording.keeping(names)
            warnings = [*self.inputs.warnings.get(bundle.step, []), *bundle.warnings]
            bundle.warnings = list(dict.fromkeys(self._renamed(warnings, bundle)))
        upstream = [w for bundle in bundles if bundle.step in SHARED_STEPS for w in bundle.warnings]
        publications = [
            self._publication(bundle, [] if bundle.step in SHARED_STEPS else upstream)
            for bundle in bundles
            if bundle.step not in self.inputs.kept_steps
        ]
        folders = {(output_dir / file).parent for p in publications for file in p.contents}
        require_outside(output_dir, "The output folder", self.inputs.dataset_links.values())
        for place in sorted(folders):
            # Any of these may be a link that leads into an input.
            require_outside(place, "The folder", self.inputs.dataset_links.values())
        # Of all our data files, BIDS has a name only for the mask of a volume.
        products = [product for bundle in bundles for product in bundle.products]
        suffixes = {p.suffix for p in products if p.suffix != "mask" or is_surface(p.file)}
        describe_dataset(output_dir, self.inputs.dataset_links, suffixes)
        publish(output_dir, publications)
        return {
            "out_files": [output_dir / file for p in publications for file in p.record.files],
            "owner": top_folder_of(self.inputs.entities),
        }

    def _renamed(self, messages: Iterable[str], bundle: Bundle) -> list[str]:
        worded = map(bundle.wording.apply, messages)
        return [rename_settings(message, self.inputs.setting_names) for message in worded]

    def _publication(self, bundle: Bundle, upstream_warnings: list[str]) -> Publication:
        inputs, step = self.inputs, bundle.step
        entities, worded = dict(inputs.entities), bundle.wording.apply
        shared = {
            "Sources": list(inputs.sources),
            "Options": inputs.options.get(step, {}),
            "Warnings": list(dict.fromkeys([*upstream_warnings, *bundle.warnings])),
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
            described = bundle.wording.in_descriptions(product.metadata)
            geometry = image_metadata(product.file, inputs.sources)
            contents[sidecar_of(file)] = {**described, **geometry, **shared}
        for figure in (Path(file) for section in bundle.sections for file in section.own_files):
            name = f"{stem_of({**entities, 'desc': step})}_{file_label(figure.stem)}{figure.suffix}"
            published[str(figure)] = f"{top_folder_of(entities)}/figures/{name}"
            contents[published[str(figure)]] = figure

        sections = [section.stored(published.__getitem__) for section in bundle.sections]
        for section in sections:
            section["text"] = self._renamed(section["text"], bundle)
            section["rule"] = worded(section["rule"])
            section["facts"] = {worded(k): worded(str(v)) for k, v in section["facts"].items()}
            section["measures"] = {worded(k): value for k, value in section["measures"].items()}
            for kind in ("figures", "tables"):
                section[kind] = [(file, worded(text)) for file, text in section[kind]]
        record = Record(
            entities=entities,
            step=step,
            files=list(contents),
            fingerprint=inputs.fingerprints.get(step, {}),
            options=inputs.options.get(step, {}),
            sections=sections,
            warnings=bundle.warnings,
            description=worded(f"{inputs.descriptions.get(step, '')} {bundle.description}".strip()),
            references=list(inputs.references.get(step, [])),
            software=__version__,
            inputs=dict(inputs.input_digests.get(step, {})),
            selection=dict(inputs.selection),
        )
        return Publication(record, contents)
