"""The simulated run of ``benchmarks.surface.study``, as whole processes beside nilearn's GLM.

python -m benchmarks.surface.speed [--once]
"""

import sys
import tempfile
from pathlib import Path

from benchmarks.bvs.speed import REPEATS, compare, environment, run_app
from benchmarks.measure import measure
from benchmarks.surface.study import write_study


def main():
    with tempfile.TemporaryDirectory() as name:
        root = Path(name) / "bids"
        files = write_study(root)
        command = [sys.executable, "-m", "benchmarks.surface.glm", *files, name]
        costs = {
            "nilearn": min(
                (measure(command, environment()) for _ in range(REPEATS)), key=lambda c: c.seconds
            ),
            "bvs-fmri": run_app(root),
            "bvs-fmri, one core": run_app(root, cores=1),
        }
        compare("91,282 grayordinates, 300 volumes", costs)


if __name__ == "__main__":
    main()
