"""The whole process at ten times the volumes and the voxels. About 3 minutes and 4 GB of memory."""

import tempfile
from pathlib import Path

from benchmarks.bvs.brain import write_brain
from benchmarks.bvs.speed import compare, run_app


def main():
    costs = {}
    for n_volumes, voxel_factor, repeats in ((300, 1, 2), (3000, 1, 1), (300, 10, 1)):
        with tempfile.TemporaryDirectory() as folder:
            brain = write_brain(Path(folder), n_volumes, voxel_factor)
            name = f"{brain.n_voxels:,} voxels, {n_volumes:,} volumes"
            costs[name] = run_app(brain.root, repeats=repeats)
    compare("Size", costs)


if __name__ == "__main__":
    main()
