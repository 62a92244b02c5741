"""Run a script as a host pipeline would, and fail if a process-wide setting has changed.

The libraries that we use come first, so that what they do on import is not laid at our door.
"""

import importlib
import logging
import multiprocessing
import os
import random
import runpy
import signal
import sys
import warnings

LIBRARIES = (
    *("matplotlib.pyplot", "nibabel", "nilearn.masking", "nipype.pipeline.plugins", "numba"),
    *("pandas", "pywt", "scipy.stats"),
)


def global_settings():
    import matplotlib
    import nibabel
    import nipype
    import numba
    import numpy as np
    from threadpoolctl import threadpool_info

    loggers = [logging.getLogger(name) for name in (None, "nipype", "nipype.workflow", "nibabel")]
    return {
        "environment": dict(os.environ),
        "folder": os.getcwd(),  # noqa: PTH109
        "logging": [(log.level, log.propagate, list(log.handlers)) for log in loggers],
        "logging's switches": (logging.raiseExceptions, logging.root.manager.disable),
        "warnings": (list(warnings.filters), warnings.showwarning),
        "signals": [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)],
        "exception hook": sys.excepthook,
        "random": (random.getstate(), np.random.get_state()[1].tobytes()),  # noqa: NPY002
        "numpy": (np.geterr(), np.get_printoptions()),
        "threads": {pool["filepath"]: pool["num_threads"] for pool in threadpool_info()},
        "numba": (numba.config.CACHE_DIR, numba.config.THREADING_LAYER),
        "matplotlib": (dict(dict.items(matplotlib.rcParams)), matplotlib.pyplot.get_fignums()),
        "nibabel": nibabel.openers.Opener.default_compresslevel,
        "nipype": {name: dict(section) for name, section in nipype.config._sections.items()},
    }


def import_everything():
    for name in ("bvs_interfaces", "bvs_workflows"):
        package = importlib.import_module(name)
        assert [getattr(package, export) for export in package.__all__]
    assert multiprocessing.get_start_method(allow_none=True) is None


if __name__ == "__main__":
    sys.modules["bids_app"] = None
    for library in LIBRARIES:
        importlib.import_module(library)
    before = global_settings()
    import_everything()
    del sys.argv[0]
    runpy.run_path(sys.argv[0], run_name="__main__")
    for setting, value in global_settings().items():
        assert value == before[setting], f"{setting} changed from {before[setting]} to {value}"
