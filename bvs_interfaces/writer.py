"""The interface that writes bundles as BIDS derivatives."""

from dataclasses import fields
from pathlib import Path
from typing import Any

from nipype.interfaces.base import File, TraitedSpec, traits

from bvs_core.compute import Progress
from bvs_fmri.derivatives.bundle import Bundle, load_bundles
from bvs_fmri.derivatives.writer import Writer
from bvs_fmri.files.names import (
    top_folder_of,
)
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
    descriptions = traits.Dict(usedefault=True, desc="by step, methods text in place of its own")
    references = traits.Dict(usedefault=True, desc="by step, citations in place of its own")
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

    def compute(self, bundle: Bundle, progress: Progress) -> dict[str, Any]:
        writer = Writer(**{each.name: getattr(self.inputs, each.name) for each in fields(Writer)})
        bundles = load_bundles(self.inputs.bundles).values()
        files = writer.write(Path(self.inputs.output_dir).absolute(), bundles)
        return {"out_files": files, "owner": top_folder_of(self.inputs.entities)}
