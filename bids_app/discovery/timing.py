"""When each run's volumes were acquired."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from bids_app.discovery.images import ACQUISITION_ENTITIES, SURFACES
from bids_app.discovery.index import Entry, SubjectIndex, comparable
from bids_app.discovery.study import Study
from bvs_core.errors import InputError, InputWarning
from bvs_fmri.space import open_run

_LONGEST_REPETITION_TIME = 60.0
# Volumes count as evenly spaced while none is further than this share of a step from its place.
_UNEVENNESS = 0.02
_SLICE_TIMING_KEYS = ("StartTime", "SliceTimingCorrected")


def read_clock(
    image: Entry, study: Study, data: SubjectIndex, raw: SubjectIndex, share: float
) -> tuple[float, float]:
    """The seconds between an image's volumes, and the time of its first one.

    Without slice-timing correction, a volume counts as taken at this ``share`` of its acquisition.
    """
    own = data.metadata(image.entities)
    if own.keys().isdisjoint(_SLICE_TIMING_KEYS):
        own = {**_timing_of_preprocessed_volumes(image, data), **own}
    try:
        inherited = raw.metadata(image.entities, ["echo"])
    except InputError:
        # The raw sidecars need not have been fetched where the image has its own.
        if "RepetitionTime" not in own and "VolumeTiming" not in own:
            raise
        inherited = {}

    metadata = {**inherited, **own}
    if metadata.get("VolumeTiming") is None:
        first, repetition_time = 0.0, _seconds(metadata, "RepetitionTime", image)
    else:
        first, repetition_time = _even_spacing(metadata, image)
    if not 0 < repetition_time <= _LONGEST_REPETITION_TIME:
        raise InputError(
            f"The sidecar of {image.path} has a RepetitionTime of {repetition_time:g}. "
            "Give it in seconds."
        )

    uncorrected = share * _acquisition_time(metadata, repetition_time)
    if "StartTime" in own:
        first += _seconds(own, "StartTime", image)
    elif own.get("SliceTimingCorrected"):
        InputWarning.issue(
            f"{image.path.name} is slice-time corrected, but its sidecar has no StartTime. "
            "0 s is used; fMRIPrep's reference is usually half a repetition time."
        )
    elif "SliceTimingCorrected" not in own and metadata.get("SliceTiming"):
        first += _unstated_shift(
            image, study, metadata["SliceTiming"], repetition_time, uncorrected
        )
    else:
        first += uncorrected
    return repetition_time, first


def _acquisition_time(metadata: Mapping[str, Any], repetition_time: float) -> float:
    """The seconds that a volume took. Sparse sampling leaves a silence before the next one."""
    stated = (
        _number(metadata.get("FrameAcquisitionDuration")),
        _number(metadata.get("AcquisitionDuration")),
        repetition_time - _number(metadata.get("DelayTime")),
    )
    return next((each for each in stated if 0 < each <= repetition_time), repetition_time)


def _timing_of_preprocessed_volumes(image: Entry, data: SubjectIndex) -> dict[str, Any]:
    """Tools that denoise those, or sample them onto a surface, may not pass slice timing on."""
    if image.entities.get("desc", "preproc") == "preproc" and image.extension not in SURFACES:
        return {}
    run = {key: image.entities.get(key) for key in ACQUISITION_ENTITIES}
    for entry in data.entries:
        same_run = all(entry.entities.get(key) == value for key, value in run.items())
        if same_run and entry.suffix == "bold" and entry.entities.get("desc") == "preproc":
            metadata = data.metadata(comparable(entry.entities))
            return {key: metadata[key] for key in _SLICE_TIMING_KEYS if key in metadata}
    return {}


def _even_spacing(metadata: Mapping[str, Any], image: Entry) -> tuple[float, float]:
    """The first time and the step of ``VolumeTiming``."""
    times, n_volumes = _numbers(metadata["VolumeTiming"]), open_run(image.path).n_volumes
    if len(times) != n_volumes or not np.isfinite(times).all():
        raise InputError(
            f"The VolumeTiming in the sidecars of {image.path} is not a list of {n_volumes} "
            "numbers. Give the time of each volume, in seconds."
        )
    even, step = np.linspace(times[0], times[-1], n_volumes, retstep=True)
    if step <= 0 or np.abs(times - even).max() > _UNEVENNESS * step:
        gaps = np.diff(times)
        raise InputError(
            f"The VolumeTiming in the sidecars of {image.path} has gaps from {gaps.min():g} to "
            f"{gaps.max():g} s. The noise models need evenly spaced volumes, and a RepetitionTime "
            "would give wrong results. Leave this run out with --bids-filter-file."
        )
    if metadata.get("RepetitionTime") is not None:
        stated = _seconds(metadata, "RepetitionTime", image)
        if abs(stated - step) > _UNEVENNESS * step:
            raise InputError(
                f"The sidecars of {image.path} give a RepetitionTime of {stated:g} s, and a "
                f"VolumeTiming with steps of {step:g} s. Remove the one that is wrong."
            )
    return float(times[0]), float(step)


def _unstated_shift(
    image: Entry, study: Study, slice_timing: Any, repetition_time: float, uncorrected: float
) -> float:
    """The reference time of a run with known slice times whose sidecar is silent on correction."""
    if study.preprocessed is None:
        return uncorrected
    name = study.pipeline()
    remedy = "To settle it, put the StartTime in its sidecar."
    if not name:
        InputWarning.issue(
            f"Neither the sidecar of {image.path.name} nor a dataset description says whether its "
            f"slice timing was corrected, so its first volume is taken to be at "
            f"{uncorrected:g} s. {remedy}"
        )
    if name.lower() != "fmriprep":
        return uncorrected
    # The description names the last version that wrote to the folder, and the sidecar shows an
    # older one. That left the reference to 3dTshift, whose default is the mean slice time.
    times = _numbers(slice_timing)
    usable = len(times) and ((times >= 0) & (times < repetition_time)).all()
    shift = round(float(times.mean()), 3) if usable else repetition_time / 2
    InputWarning.issue(
        f"{image.path.name} has no StartTime, and fMRIPrep before 20.2.4 corrected slice timing "
        f"without saying so. Its volumes are placed at the mean slice time, {shift:g} s. {remedy}"
    )
    return shift


def _number(value: Any) -> float:
    try:
        return math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError, OverflowError):
        return math.nan


def _numbers(values: Any) -> Any:
    return np.array([_number(value) for value in values] if isinstance(values, list) else [])


def _seconds(metadata: Mapping[str, Any], key: str, image: Entry) -> float:
    value = metadata.get(key)
    if not math.isfinite(seconds := _number(value)):
        found = f"no {key}" if value is None else f"the {key} {value!r}"
        raise InputError(
            f"The sidecars of {image.path} give {found}. Add it as a number of seconds."
        )
    return seconds
