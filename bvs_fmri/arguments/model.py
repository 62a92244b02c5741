"""What all models do with their arguments: refuse some, turn others into settings, and warn."""

import inspect
import json
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import fields
from numbers import Integral, Real
from pathlib import Path
from typing import Any, ClassVar, TypeVar

import numpy as np
from joblib import effective_n_jobs
from sklearn.base import BaseEstimator

from bvs_core.calibration import CalibrationSettings
from bvs_core.compute import Progress
from bvs_core.decisions import DecisionRule
from bvs_core.errors import AnalysisWarning, InputError, handling, listing
from bvs_core.seeds import DEFAULT_SEED
from bvs_core.settings import Settings
from bvs_fmri.files import limits
from bvs_fmri.inference import Inference
from bvs_fmri.interrupts import interruptible
from bvs_fmri.progress import computing
from bvs_fmri.space.memory import as_image

_Settings = TypeVar("_Settings", bound=Settings)
_SETTING = re.compile(
    r"\b(?:[A-Z]\w*(?:Settings|Flags)|DecisionRule|DataSelection|Smoothing)\.(\w+)"
)
_ARGUMENTS = {"confounds": "confound_names", "smoothing": "smoothing_fwhm", "hrf": "hrf_model"}

NO_RESAMPLING = "Images are never resampled. Do that first, with nilearn.image.resample_img."
NO_CACHE = "Nothing is cached. Keep a fit with FirstLevelModel.save."
NO_RESIDUALS = "Residuals and predictions are not kept as images."
ALWAYS_REPORTS = "A report is drawn only when a result is saved, and costs nothing before."


class Model(BaseEstimator):
    """A model with scikit-learn's ``get_params``, whose arguments are checked when it is fitted."""

    # Arguments of nilearn's that may only have their defaults, each with the reason.
    _refused: ClassVar[Mapping[str, str]] = {}
    verbose: Any
    n_jobs: Any
    random_state: Any

    def _refuse_arguments(self) -> None:
        declared = inspect.signature(type(self).__init__).parameters
        for name, reason in self._refused.items():
            require_default(name, getattr(self, name), declared[name].default, reason)

    def _require_fit(self, attribute: str) -> Any:
        if not hasattr(self, attribute):
            raise InputError(f"This {type(self).__name__} has not been fitted. Call fit first.")
        return getattr(self, attribute)

    @property
    def _n_threads(self) -> int:
        if not isinstance(self.n_jobs, Integral) or not self.n_jobs:
            raise InputError(f"n_jobs is {self.n_jobs!r}. Give a number of threads, or -1 for all.")
        limits.within_limit("n_jobs", int(self.n_jobs), limits.CORES, "threads", "Give -1 for all.")
        return effective_n_jobs(int(self.n_jobs))

    @property
    def _seed(self) -> int:
        if not isinstance(self.random_state, Integral | None):
            raise InputError(f"random_state is {self.random_state!r}. Give a whole number.")
        return DEFAULT_SEED if self.random_state is None else int(self.random_state)

    def _plain_params(self) -> dict[str, Any]:
        """The arguments that JSON can hold, which are all but images and tables in memory."""
        plain = {}
        for name, value in self.get_params(deep=False).items():
            with suppress(TypeError):
                plain[name] = json.loads(json.dumps(value, default=_as_json))
        return plain

    def _inference(self, options: dict[str, Any], stream: str, progress: Progress) -> Inference:
        """Take the rule, the null maps and the atlas out of the keywords of ``infer``."""
        labels = options.pop("labels", None)
        return Inference(
            take_settings(DecisionRule, options),
            take_settings(CalibrationSettings, options),
            None if labels is None else as_image(labels, "labels"),
            self._seed,
            stream,
            self._n_threads,
            progress,
        )

    @contextmanager
    def _working(self) -> Iterator[tuple[Progress, list[str]]]:
        """Show progress, and keep the block's warnings, which are then passed on as Python's.

        Messages call a setting by the argument that gives it.
        """
        found: list[AnalysisWarning] = []
        texts: list[str] = []

        def keep(warning: AnalysisWarning) -> None:
            texts.append(_with_arguments(warning))
            found.append(warning)

        try:
            with interruptible(), computing(bar=bool(self.verbose)) as progress, handling(keep):
                yield progress, texts
        except InputError as error:
            error.args = (_with_arguments(error),)
            raise
        finally:
            for warning, text in zip(found, texts, strict=True):
                warning.issue(text)


def require_default(name: str, value: Any, default: Any, reason: str) -> None:
    """Refuse, by name, an argument of nilearn's that cannot be honoured."""
    is_plain = isinstance(value, Real | str) and isinstance(value, bool) == isinstance(
        default, bool
    )
    if not (value is default or (is_plain and value == default)):
        shown = f"={value!r}" if isinstance(value, Real | str) else ""
        raise InputError(f"{name}{shown} is not supported. {reason}")


def positive(value: Any, name: str, units: str) -> float:
    """A number above 0."""
    if (
        isinstance(value, bool)
        or not isinstance(value, Real)
        or not 0 < float(value) < float("inf")
    ):
        raise InputError(f"{name} is {value!r}. Give one number of {units}, above 0.")
    return float(value)


def smoothing_of(fwhm: Any) -> float | None:
    """The width of the smoothing, if there is any."""
    is_off = fwhm is None or (isinstance(fwhm, Real) and not fwhm)
    if is_off:
        return None
    if positive(fwhm, "smoothing_fwhm", "millimetres") > limits.SMOOTHING:
        raise InputError(f"smoothing_fwhm must be at most {limits.SMOOTHING:g} mm, not {fwhm}.")
    return float(fwhm)


def take_settings(kind: type[_Settings], options: dict[str, Any]) -> _Settings:
    """Take the fields of a settings class out of some keywords. None leaves one's default."""
    given = {each.name: options.pop(each.name, None) for each in fields(kind)}
    return kind(**{name: value for name, value in given.items() if value is not None})


def require_no_more(options: Mapping[str, Any], method: str, *kinds: type[Settings]) -> None:
    """Refuse the keywords that are left once a method has taken its own."""
    if unknown := [name for name, value in options.items() if value is not None]:
        known = [each.name for kind in kinds for each in fields(kind)]
        raise InputError(
            f"The method {method} takes no {listing(unknown)}. Its settings are: {listing(known)}."
        )


def choice(value: Any, name: str, choices: Mapping[Any, Any]) -> Any:
    """What a value stands for."""
    if not isinstance(value, str | None) or value not in choices:
        raise InputError(f"{name}={value!r} is not supported. Give one of: {listing(choices)}.")
    return choices[value]


def _with_arguments(message: Exception) -> str:
    return _SETTING.sub(lambda found: _ARGUMENTS.get(found[1], found[1]), str(message))


def _as_json(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) else str(Path(value).absolute())
