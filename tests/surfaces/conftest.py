"""A small brain of two irregular hemispheres and two nuclei, written with nibabel alone."""

import json
from dataclasses import dataclass

import nibabel as nib
import numpy as np
import pytest
from nibabel.cifti2 import BrainModelAxis, LabelAxis, ScalarAxis, SeriesAxis
from nibabel.gifti import GiftiDataArray, GiftiImage, GiftiMetaData
from scipy.spatial import ConvexHull

from bvs_core.design import Condition, build_design

STRUCTURES = {"L": "CortexLeft", "R": "CortexRight"}
AFFINE = np.array([[-2.0, 0, 0, 6], [0, 2, 0, -4], [0, 0, 2, -4], [0, 0, 0, 1]])
ONSETS = np.arange(10, 150, 30)


@dataclass
class Brain:
    """``points``, ``faces`` and ``cortex`` are by hemisphere. ``models`` are the CIFTI ones."""

    points: dict
    faces: dict
    cortex: dict
    models: BrainModelAxis

    @classmethod
    def of(cls, n_vertices, seed=0):
        """The brain models list the right hemisphere first, and everything in a shuffled order."""
        rng, points, faces, cortex, axes = np.random.default_rng(seed), {}, {}, {}, []
        for side, sign in (("R", 1), ("L", -1)):
            sphere = rng.normal(size=(n_vertices, 3))
            sphere /= np.linalg.norm(sphere, axis=1, keepdims=True)
            sphere = sphere[np.argsort(sphere[:, 1])]
            points[side] = np.float32(sphere * [25, 60, 40] + [sign * 35, 0, 0])
            faces[side] = np.int32(ConvexHull(sphere).simplices)
            cortex[side] = sign * sphere[:, 0] > -0.85
            vertices = rng.permutation(np.flatnonzero(cortex[side]))
            axes.append(BrainModelAxis.from_surface(vertices, n_vertices, STRUCTURES[side]))
        for name, start in (("thalamus_right", 0), ("thalamus_left", 3)):
            voxels = rng.permutation(np.argwhere(np.ones((3, 4, 4))) + np.array([start, 0, 0]))
            axes.append(BrainModelAxis(name, voxel=voxels, affine=AFFINE, volume_shape=(7, 5, 5)))
        return cls(points, faces, cortex, sum(axes[1:], axes[0]))

    def of_side(self, side):
        return self.models.name == BrainModelAxis.to_cifti_brain_structure_name(STRUCTURES[side])

    @property
    def positions(self):
        positions = nib.affines.apply_affine(AFFINE, self.models.voxel)
        for side, points in self.points.items():
            positions[self.of_side(side)] = points[self.models.vertex[self.of_side(side)]]
        return positions

    @property
    def active(self):
        """The top of the left hemisphere, and the right thalamus."""
        top = self.of_side("L") & (self.positions[:, 2] > 28)
        return top | (self.models.name == "CIFTI_STRUCTURE_THALAMUS_RIGHT")

    def on_mesh(self, values, side):
        """Grayordinates' values on all of a hemisphere's vertices, with 0 on the medial wall."""
        own, filled = self.of_side(side), np.zeros((*values.shape[:-1], len(self.points[side])))
        filled[..., self.models.vertex[own]] = values[..., own]
        return filled

    def write_mesh(self, path, side, scale=1, order=None, **metadata):
        points, faces = self.points[side] * np.float32(scale), self.faces[side]
        if order is not None:
            points, faces = points[order], np.int32(np.argsort(order)[faces])
        arrays = [
            GiftiDataArray(points, "pointset", meta=metadata),
            GiftiDataArray(faces, "triangle"),
        ]
        path.parent.mkdir(parents=True, exist_ok=True)
        GiftiImage(darrays=arrays).to_filename(path)
        return path

    def write_cifti(self, path, values, rows=None, dtype=None):
        values = np.atleast_2d(np.float32(values))
        rows = rows or (SeriesAxis(0, 2, len(values)) if len(values) > 1 else ScalarAxis(["x"]))
        nib.Cifti2Image(values, (rows, self.models)).to_filename(path, dtype=dtype)
        return path

    def write_atlas(self, path, labels, names):
        table = {key: (name, (1, 0, 0, 1)) for key, name in names.items()}
        return self.write_cifti(path, labels, LabelAxis(["atlas"], [table]))

    def write_gifti(self, pattern, values, sides="LR"):
        """``pattern`` has ``{}`` for the hemisphere. Returns the first file."""
        paths = [pattern.with_name(pattern.name.format(side)) for side in sides]
        for side, path in zip(sides, paths, strict=True):
            arrays = map(GiftiDataArray, np.float32(self.on_mesh(np.atleast_2d(values), side)))
            meta = GiftiMetaData(AnatomicalStructurePrimary=STRUCTURES[side])
            GiftiImage(meta=meta, darrays=list(arrays)).to_filename(path)
        return paths[0]

    def series(self, seed=0):
        """80 volumes, with an effect of 2% and a mean that varies smoothly from back to front."""
        task = build_design([Condition.of("tap", ONSETS, 14)], 2.0 * np.arange(80)).task
        noise = np.random.default_rng(seed).normal(size=(80, len(self.models)))
        return (10 + self.positions[:, 1] / 30) * (100 + 2 * task * self.active + noise)

    def write_study(self, root, kind, n_subjects=1):
        """Each subject's mesh is a tenth larger than the last's."""
        for number in range(n_subjects):
            subject = f"sub-0{number + 1}"
            func = root / "derivatives/fmriprep" / subject / "func"
            func.mkdir(parents=True)
            for side in "LR":
                name = f"anat/{subject}_hemi-{side}_space-fsLR_den-1k_midthickness.surf.gii"
                self.write_mesh(func.parent / name, side, 1 + number / 10)
            stem, series = f"{subject}_task-tap", self.series(number)
            if kind == "cifti":
                self.write_cifti(func / f"{stem}_space-fsLR_den-1k_bold.dtseries.nii", series)
            else:
                self.write_gifti(func / f"{stem}_hemi-{{}}_space-fsLR_den-1k_bold.func.gii", series)
        rows = "".join(f"{onset}\t14\ttap\n" for onset in ONSETS)
        (root / "task-tap_events.tsv").write_text(f"onset\tduration\ttrial_type\n{rows}")
        (root / "task-tap_bold.json").write_text(json.dumps({"RepetitionTime": 2}))
        description = {"Name": "Surfaces", "BIDSVersion": "1.10.0"}
        (root / "dataset_description.json").write_text(json.dumps(description))
        return root


@pytest.fixture(scope="session")
def make_brain():
    return Brain.of


@pytest.fixture(scope="session")
def brain():
    return Brain.of(600)


@pytest.fixture
def meshes(brain, tmp_path):
    return [brain.write_mesh(tmp_path / f"mesh.{side}.surf.gii", side) for side in "LR"]
