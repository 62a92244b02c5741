"""What all interfaces share: traits made from settings, and the way that they run."""

import hashlib
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any, TypeVar

from nipype.interfaces.base import (
    BaseInterfaceInputSpec,
    File,
    InputMultiObject,
    SimpleInterface,
    TraitedSpec,
    isdefined,
    traits,
)

from bvs_core.calibration import CalibrationSettings
from bvs_core.compute import Progress
from bvs_core.decisions import DecisionRule
from bvs_core.errors import AnalysisWarning, handling
from bvs_core.seeds import DEFAULT_SEED
from bvs_core.settings import Option, Settings, Unset, options_of
from bvs_fmri.derivatives.bundle import Bundle
from bvs_fmri.figures.brain import Drawing
from bvs_fmri.files import limits
from bvs_fmri.files.companions import beside_image, read_with, tables_of_names
from bvs_fmri.files.digests import content_digest
from bvs_fmri.inference import Inference
from bvs_fmri.progress import LOGGER, computing, timed
from bvs_fmri.space import map_files
from bvs_fmri.version import code_version
from bvs_interfaces.errors import keeping_error

_Settings = TypeVar("_Settings", bound=Settings)
_TRAITS = {bool: traits.Bool, int: traits.Int, float: traits.Float, str: traits.Str}


def file_list(description: str) -> Any:
    """An output that lists files."""
    return traits.List(File(exists=True), desc=description)


class StageInputSpec(BaseInterfaceInputSpec):
    """Inputs of every interface."""

    code_version = traits.Str(
        code_version(), usedefault=True, desc="makes nipype's cache miss when the code changes"
    )

    def get_hashval(self, hash_method: str | None = None) -> tuple[list[Any], str]:
        """nipype's cache key, extended by the content of the inputs and of the files beside them.

        nipype sees only sizes and dates. Stages read sidecars and tables of names too, and a
        surface image's other hemisphere and its meshes. The key also tells an ``Unset`` default
        from the same number given by the user.
        """
        described, key = super().get_hashval(hash_method)
        beside = sorted({file for value in self.trait_get().values() for file in _beside(value)})
        digests = [(file.name, content_digest(file)) for file in beside]
        unset = sorted(name for name, value in self.trait_get().items() if isinstance(value, Unset))
        extended = hashlib.sha256(repr([key, digests, unset]).encode()).hexdigest()[:32]
        return [*described, ("files_beside_inputs", digests)], extended


class ThreadedInputSpec(StageInputSpec):
    """Inputs of interfaces that use several threads."""

    num_threads = traits.Range(
        1,
        limits.CORES,
        1,
        usedefault=True,
        nohash=True,
        desc="threads; results do not depend on it",
    )


class SeededInputSpec(ThreadedInputSpec):
    """Inputs of interfaces that draw random numbers."""

    random_seed = traits.Int(DEFAULT_SEED, usedefault=True, desc="seed of all random streams")
    stream = traits.Str(
        "",
        usedefault=True,
        desc="a label, such as the subject's, that sets this fit's streams apart",
    )


class RunsInputSpec(StageInputSpec):
    """Inputs of interfaces that read BOLD runs."""

    bold_files = InputMultiObject(
        File(exists=True), mandatory=True, desc="the runs to pool, in order"
    )
    design_file = File(exists=True, mandatory=True, desc="from HRFConvolution")
    mask_file = File(exists=True, mandatory=True, desc="the voxels to analyse")
    background_file = File(exists=True, desc="an image on the mask's grid, to draw maps on")
    smoothing = traits.Either(
        None, traits.Range(0.0, limits.SMOOTHING), desc="Gaussian FWHM in millimetres"
    )


class BundleOutputSpec(TraitedSpec):
    """Outputs of interfaces that have something to publish."""

    bundle = file_list("results and their descriptions, for DerivativesWriter")


def settings_spec(*classes: type[Settings]) -> Any:
    """An input spec with a trait for each field of some settings classes, to inherit from."""
    declared = {option.name: _trait(option) for each in classes for option in options_of(each)}
    return type("SettingsSpec", (StageInputSpec,), declared)


def as_inputs(*settings: Settings | None) -> dict[str, Any]:
    """Keyword arguments that give an interface these settings."""
    return {
        option.name: value
        for chosen in settings
        if chosen is not None
        for option in options_of(type(chosen))
        if (value := getattr(chosen, option.name)) is not None or option.default is not None
    }


def _trait(option: Option) -> Any:
    item = traits.Enum(*option.choices) if option.choices else _TRAITS[option.kind]()
    forms = [item] if option.count == 1 else [traits.List(item), traits.Tuple()]
    if isinstance(option.default, Unset):
        forms.insert(0, traits.Instance(Unset))  # traits.Float would make a plain number of it.
    if option.optional:
        forms.append(None)
    if option.default is None:
        return traits.Either(*forms, desc=option.help)
    return traits.Either(*forms, default=option.default, usedefault=True, desc=option.help)


class Stage(SimpleInterface):
    """An interface that loads its files, calls the library and saves what that gives.

    One that has a ``step`` has a ``bundle`` output too, which takes its warnings.
    """

    step = ""

    def __init_subclass__(cls) -> None:
        """End the docstring with what the traits say of themselves."""
        for title, spec in (("Inputs", cls.input_spec), ("Outputs", cls.output_spec)):
            described = sorted(spec.class_traits().items()) if spec else []
            entries = "".join(f"    {name}\n        {t.desc}\n" for name, t in described if t.desc)
            cls.__doc__ = f"{cls.__doc__}\n    {title}\n    {'-' * len(title)}\n{entries}"

    def compute(self, bundle: Bundle, progress: Progress) -> dict[str, Any]:
        """Do the work, and return the other outputs by name. Paths may be ``Path`` objects."""
        raise NotImplementedError

    def optional(self, name: str, default: Any = None) -> Any:
        """The value of an input that need not be set."""
        value = getattr(self.inputs, name, default)
        return value if isdefined(value) else default

    def settings(self, settings_class: type[_Settings]) -> _Settings:
        """The settings that the inputs hold."""
        return settings_class(
            **{o.name: self.optional(o.name, o.default) for o in options_of(settings_class)}
        )

    def inference(self, progress: Progress) -> Inference:
        """What the inputs say of deciding and computing."""
        return Inference(
            self.settings(DecisionRule),
            self.settings(CalibrationSettings),
            self.optional("labels_file"),
            self.inputs.random_seed,
            self.inputs.stream,
            self.inputs.num_threads,
            progress,
        )

    def _run_interface(self, runtime: Any) -> Any:
        folder = Path(runtime.cwd)
        bundle = Bundle(self.step, Drawing(folder, self.optional("background_file")))

        def warn(warning: AnalysisWarning) -> None:
            if str(warning) not in bundle.warnings:
                bundle.warnings.append(str(warning))
                LOGGER.warning("%s", warning)

        with (
            timed(type(self).__name__),
            keeping_error(folder),
            computing() as progress,
            handling(warn),
        ):
            outputs = self.compute(bundle, progress)
            if self.step:
                outputs["bundle"] = bundle.save()
        self._results = {name: _plain(value) for name, value in outputs.items()}
        return runtime


def _beside(value: Any) -> Iterator[Path]:
    if isinstance(value, list | tuple):
        for item in value:
            yield from _beside(item)
    elif isinstance(value, str) and os.path.isfile(value):  # noqa: PTH113  Text may be too long.
        path = Path(value)
        tables = beside_image(path, ".json"), *tables_of_names(path)
        for file in (*map_files(path), *tables, *read_with(path)):
            if file.is_file() and os.access(file, os.R_OK):
                yield file


def _plain(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return str(value) if isinstance(value, Path) else value
