"""The fits that the accuracy benchmarks share."""

import argparse

import numpy as np

from bvs_core.bvs import BVSSettings, fit_bvs
from bvs_core.bvs.model import SpatialModel
from bvs_core.calibration import CalibrationSettings
from bvs_core.compute import no_progress
from bvs_core.design import Contrast
from bvs_core.noise import pool_runs, prewhiten

FIRST_SEED = 2000
"""The method was developed on seeds below this."""

N_NULL_MAPS = CalibrationSettings().null_maps


def select(series, design, graph, *, noise=None, settings=None, calibration=None):
    """The posterior of one run's first condition."""
    statistics = pool_runs([prewhiten(series, design, noise)])
    contrast = Contrast("effect", {design.names[0]: 1.0})
    return fit_bvs(statistics, [contrast], graph, settings, calibration=calibration)[0]


def error_rates(estimate, graph, null_maps):
    """The default fit's calibration. Decisions do not depend on the chains, so none are run."""
    settings = BVSSettings().resolved(calibrated=True)
    model = SpatialModel(graph, graph.n_sites, settings, None, 0, 1, no_progress)
    return model.calibrate_estimate(estimate, null_maps)


def at_fdr(calibration, rate=0.05):
    """(n_voxels,) signed decisions."""
    return np.sign(calibration.score) * (calibration.q <= rate)


def kinds_and_seeds(description, kinds, n_designs):
    """The kinds of noise and the designs' seeds that the command line asks for."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--kinds", nargs="+", choices=kinds, default=kinds)
    parser.add_argument("--designs", type=int, default=n_designs)
    parser.add_argument("--first-seed", type=int, default=FIRST_SEED)
    given = parser.parse_args()
    return given.kinds, range(given.first_seed, given.first_seed + given.designs)
