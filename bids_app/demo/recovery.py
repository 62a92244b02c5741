"""How well the published maps recover the simulated truth."""

from pathlib import Path

import numpy as np

from bids_app.demo.anatomy import Anatomy
from bvs_fmri.derivatives.records import read_records
from bvs_fmri.space import open_space

HEADER = f"{'maps':<34}{'found':>8}{'false':>8}{'Dice':>8}{'effect':>9}"


def recovery_line(
    title: str, output_dir: Path, top_folders: list[str], method: str, anatomy: Anatomy
) -> str:
    """A row under :data:`HEADER`, over all conditions and the decision maps in these folders."""
    true = found = called = 0
    effects = []
    records = [
        r
        for top_folder in top_folders
        for r in read_records(output_dir, top_folder)
        if r.step == method
    ]
    for record in records:
        for name, region in anatomy.regions.items():
            for path in record.find(output_dir, "statmap", contrast=name, stat="active"):
                grid = open_space(path)
                active = grid.read(path)
                effect = grid.read(path.with_name(path.name.replace("-active_", "-effect_")))
                true += int(region.sum())
                found += int((active[region.ravel()] > 0).sum())
                called += int((active != 0).sum())
                effects.append(effect[region.ravel()].mean())
    false = (called - found) / max(called, 1)
    dice = 2 * found / (true + called)
    return f"{title:<34}{found / true:>8.1%}{false:>8.1%}{dice:>8.2f}{np.mean(effects):>8.2f}%"
