"""Fill numba's and matplotlib's caches by running every method on a tiny study.

The image is built with this. It names the kernels that it did not reach, since those would be
compiled at every start of a container that needs them.
"""

import sys
import tempfile
from importlib import import_module
from pathlib import Path
from pkgutil import walk_packages

from bids_app import cli

_DLM = "--dlm-surrogates 20 --dlm-max-iterations 400"
_COMMANDS = (
    "participant --methods bvs gmrf hdp",
    "group --methods bvs hdp",
    "group --methods hdp --hdp-engine mcmc --hdp-max-iterations 40",
    "participant --participant-label 01 --methods bvs gmrf --contrast difference=a-b "
    "--noise-model arma11 --gmrf-sampler approximate --bvs-theta 0.5",
    "participant --participant-label 01 --null-maps 0",
    "participant --participant-label 01 --bvs-theta-max 1",
    "participant --participant-label 01 --noise-model arma11-shared",
    "participant --participant-label 01 --bvs-slab paper --bvs-selection separate",
    "participant --participant-label 01 --noise-model ar1-bayes --bvs-prior gm --estimate-delay",
    f"participant --participant-label 01 --methods dlm --spheres {{spheres}} {_DLM}",
)


def main() -> None:
    """Run the commands, and check what they compiled."""
    cli.prepare_environment()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        _simulate(folder)
        for command in _COMMANDS:
            options = [word.format(spheres=folder / "spheres.tsv") for word in command.split()]
            folders = [str(folder / "bids"), str(folder / "results")]
            if cli.main([*folders, *options, "--nprocs", "1"]):
                sys.exit(f"This failed: bvs-fmri {command}")
    if missed := _uncompiled():
        print(f"These kernels did not run: {', '.join(missed)}. Add a command for them.")


def _simulate(folder: Path) -> None:
    import numpy as np

    from bids_app.demo.anatomy import Anatomy
    from bids_app.demo.simulate import simulate_study

    mask, a, b = np.zeros((3, 12, 11, 8), dtype=bool)
    mask[1:-1, 1:-1, 1:-1] = a[2:5, 2:5, 2:5] = b[7:10, 6:9, 3:6] = True
    anatomy = Anatomy(np.diag([3.0, 3, 3, 1]), mask * 5000.0, mask, mask * 0.8, {"a": a, "b": b})
    # Six subjects are the fewest whose group level is calibrated.
    simulate_study(folder / "bids", anatomy, n_subjects=6)
    rows = ["name x y z radius", "a 9 9 9 5", "b 24 21 12 5"]
    (folder / "spheres.tsv").write_text("\n".join(rows).replace(" ", "\t"))


def _uncompiled() -> list[str]:
    from numba.extending import is_jitted

    import bvs_core

    modules = [import_module(found.name) for found in walk_packages(bvs_core.__path__, "bvs_core.")]
    kernels = [value for module in modules for value in vars(module).values() if is_jitted(value)]
    called = [kernel for kernel in kernels if kernel.targetoptions.get("inline") != "always"]
    return sorted({f"{k.__module__}.{k.__name__}" for k in called if not k.signatures})


if __name__ == "__main__":
    main()
