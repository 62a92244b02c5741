"""What learning the response adds to the whole command on two cores. About 2 minutes.

python -m benchmarks.response.speed [SUBJECT ...]

"""

import resource
import sys

import numpy as np

from benchmarks.bvs.speed import TITLES, run_app
from benchmarks.bvs.subjects import subject
from benchmarks.measure import print_table

REPEATS = 5


def cost(root, hrf):
    """Seconds on the clock and of the processors, and peak megabytes."""
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    found = run_app(root, "--hrf", hrf, repeats=1)
    after = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    return found.seconds, after - before, found.megabytes


def main(names):
    rows = []
    for name in names:
        root = subject(name).root
        cost(root, "learned")  # This compiles, and fills the file cache.
        pairs = [[cost(root, hrf) for hrf in ("canonical", "learned")] for _ in range(REPEATS)]
        canonical, learned = np.median(pairs, axis=0)
        rows.append([TITLES[name], *(f"{ratio:.2f}" for ratio in learned / canonical)])
    print_table(["Learned over canonical", "Time", "Processor time", "Peak memory"], rows)


if __name__ == "__main__":
    main(sys.argv[1:] or ["brain"])
