"""The whole command at ten times the volumes and the voxels, once each.

It takes about 3 minutes and 6 GB of memory, and 2 more minutes to write 2.5 GB of input. nilearn
would need some 27 GB for either, so it is run on the plain brain alone.
"""

from benchmarks.bvs.speed import TITLES, compare, print_stages, run_app, run_nilearn, warm_up
from benchmarks.bvs.subjects import subject


def main():
    subjects = {name: subject(name) for name in ("brain", "tenfold-volumes", "tenfold-voxels")}
    warm_up()
    costs = {name: run_app(chosen.root, repeats=1) for name, chosen in subjects.items()}
    by_size = {subjects[name].describe(): cost for name, cost in costs.items()}
    by_size["nilearn, at the first size"] = run_nilearn(subjects["brain"], repeats=1)
    compare("Size", by_size)
    print_stages({TITLES[name]: cost for name, cost in costs.items()})


if __name__ == "__main__":
    main()
