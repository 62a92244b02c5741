"""The multi-subject model's results on the image grid, and the files that they are published as."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from bvs_core.arrays import Ints
from bvs_core.compute import Progress
from bvs_core.decisions import DecisionRule
from bvs_core.design import Contrast
from bvs_core.hdp import (
    FitSettings,
    HDPFit,
    Population,
    SubjectSummary,
    SummarySettings,
    describe_population,
    fit_hdp,
)
from bvs_core.hdp.population import check_cluster_count
from bvs_interfaces.hdp.summary_file import SummaryFile
from bvs_interfaces.results.maps import ContrastMaps
from bvs_interfaces.space import Space
from bvs_interfaces.stage.bundle import Bundle

_ATOM_COLUMNS = {
    "atom": "Rank by value",
    "value": "The effect size (under MCMC, in the last draw of the first chain)",
    "sd": "Its standard deviation, given which voxels it holds",
    "weight": "Its weight at the group's level",
    "share": "Its share of all subjects' expected active voxels",
    "voxels": "Expected voxels that it holds, over all subjects",
    "subjects": "Subjects in which it holds at least one expected voxel",
}
_MEMBERSHIP_COLUMNS = {
    "participant_id": "The subject",
    "cluster": "Its cluster by Ward's method, from 1 for the largest",
    "voxels": "Voxels analysed",
    "positive": "Voxels declared active with a positive effect",
    "negative": "Voxels declared active with a negative effect",
    "cutoff": "The probability that an active voxel exceeds",
}


@dataclass(frozen=True, eq=False)
class GroupResult:
    """One contrast's fit. Lists have an item per subject, and ``space`` joins their masks."""

    files: Sequence[SummaryFile]
    spaces: Sequence[Space]
    space: Space
    settings: FitSettings
    rule: DecisionRule
    fit: HDPFit
    decisions: list[Ints]
    population: Population

    @classmethod
    def fitted(
        cls,
        files: Sequence[SummaryFile],
        settings: FitSettings,
        rule: DecisionRule,
        *,
        seed: int,
        n_threads: int,
        progress: Progress,
    ) -> "GroupResult":
        """Read the summaries and fit them. The curves are let go of afterwards."""
        check_cluster_count(len(files), settings.clusters)
        summaries, spaces = zip(*(file.read() for file in files), strict=True)
        graphs = (space.graph(settings.neighbours) for space in spaces)
        fit = fit_hdp(
            summaries, graphs, settings, seed=seed, n_threads=n_threads, progress=progress
        )
        del summaries
        decisions = [rule.decide(subject.ppi, subject.effect) for subject in fit.subjects]
        union = spaces[0].union(spaces)
        covered = np.array([space.within(union) for space in spaces])
        population = describe_population(fit.subjects, decisions, covered, settings.clusters)
        return cls(files, spaces, union, settings, rule, fit, decisions, population)

    @property
    def contrast(self) -> Contrast:
        """What was mapped."""
        return self.files[0].contrast

    @property
    def units(self) -> str:
        """Of the effects."""
        return self.files[0].units

    @property
    def subjects(self) -> list[str]:
        """Such as ``sub-01``."""
        return [f"sub-{file.subject}" for file in self.files]

    def metadata(self) -> dict[str, Any]:
        """What every sidecar says of the fit."""
        return {
            "Subjects": self.subjects,
            "ModelSettings": self.settings.as_dict(),
            "Prior": asdict(self.fit.prior),
            "DecisionRule": self.rule.as_dict(),
            "Diagnostics": self.fit.diagnostics,
        }


def add_summary(
    bundle: Bundle,
    subject: str,
    contrast: Contrast,
    units: str,
    settings: SummarySettings,
    summary: SubjectSummary,
    space: Space,
) -> SummaryFile:
    """Write one subject's summary of one contrast."""
    sidecar = {
        "Description": "The likelihood of the effect in each voxel, for the multi-subject model.",
        "Units": units,
        "Contrast": contrast.name,
        "ContrastWeights": contrast.weights,
        "ModelSettings": settings.as_dict(),
        "DegreesOfFreedom": summary.curves.dof,
    }
    path = bundle.add("summary", ".npz", {"contrast": contrast.label, "desc": "hdp"}, sidecar)
    file = SummaryFile(path, subject, contrast, units, settings, summary.curves.dof, space)
    file.write(summary, space)
    return file


def add_maps(
    bundle: Bundle, result: GroupResult, metadata: Mapping[str, Any]
) -> dict[str, list[Path]]:
    """Write each subject's maps and the group's. Returns the main ones by their outputs' names."""
    by_subject = [_add_subject_maps(bundle, result, i, metadata) for i in range(len(result.files))]
    maps = ContrastMaps(bundle, result.space, result.contrast, result.units, metadata)
    group, over = result.population, "over the subjects whose masks hold the voxel"
    effect = maps.add("effect", group.effect, f"Mean of the posterior mean effects, {over}.")
    prevalence = maps.add(
        "prevalence", group.prevalence, f"Mean probability of activation, {over}.", "proportion"
    )
    maps.add("detected", group.detected, f"Share declared active, {over}.", "proportion")
    maps.add("coverage", group.coverage, "Subjects whose masks hold the voxel.", "count")
    for number, values in enumerate(group.cluster_effects, start=1):
        description = f"Mean of the effects declared active in cluster {number} of the subjects."
        maps.add(f"cluster{number}", values, description)
    return {
        **{f"{stat}_files": [own[stat] for own in by_subject] for stat in by_subject[0]},
        "group_effect_files": [effect],
        "prevalence_files": [prevalence],
    }


def _add_subject_maps(
    bundle: Bundle, result: GroupResult, index: int, metadata: Mapping[str, Any]
) -> dict[str, Path]:
    file, fit, active = result.files[index], result.fit.subjects[index], result.decisions[index]
    metadata = {
        **metadata,
        "ModelSettings": {**file.settings.as_dict(), **metadata["ModelSettings"]},
        "ProbabilityCutoff": result.rule.cutoff(fit.ppi),
    }
    space, entities = result.spaces[index], {"sub": file.subject}
    maps = ContrastMaps(bundle, space, result.contrast, result.units, metadata, entities)
    main = {"ppi": fit.ppi, "effect": fit.effect, "sd": fit.sd, "active": active}
    paths = {stat: maps.add(stat, values) for stat, values in main.items()}
    if fit.mcse is not None:
        maps.add("mcse", fit.mcse)
    maps.add("delay", fit.delay, "Posterior mean of the Poisson response's delay.", "s")
    maps.add("memory", fit.memory, "Posterior mean of the long-memory exponent.", "arbitrary")
    description = "Posterior mean of the noise variance at the finest wavelet scale."
    maps.add("variance", fit.variance, description, f"{result.units}, squared")
    maps.add_clusters(active, fit.effect, fit.ppi)
    return paths


def add_tables(
    bundle: Bundle, result: GroupResult, metadata: Mapping[str, Any]
) -> tuple[Path, Path]:
    """Write the atoms, the subjects' clusters and their weights. Returns the first two."""
    contrast, atoms = result.contrast, result.fit.atoms

    def add(suffix: str, description: str, columns: Mapping[str, str], rows: Any) -> Path:
        sidecar = {
            "Description": description,
            "Units": result.units,
            **{name: {"Description": text} for name, text in columns.items()},
            "Contrast": contrast.name,
            "ContrastWeights": contrast.weights,
            **metadata,
        }
        entities = {"contrast": contrast.label, "desc": "hdp"}
        return bundle.add_table(suffix, entities, sidecar, list(columns), rows)

    ranks, voxels = range(1, len(atoms.value) + 1), atoms.voxels.sum(axis=0)
    columns = {f"atom{rank}": f"The subject's weight on atom {rank}" for rank in ranks}
    rows = ([s, *row] for s, row in zip(result.subjects, atoms.subject_weights, strict=True))
    add("weights", "Each subject's weights.", {"participant_id": "The subject", **columns}, rows)

    use = voxels / voxels.sum(), voxels.round(1), (atoms.voxels >= 1).sum(axis=0)
    atom_rows = zip(ranks, atoms.value, atoms.sd, atoms.weight, *use, strict=True)
    members = zip(result.subjects, result.population.membership, strict=True)
    member_rows = (
        [*member, len(active), (active > 0).sum(), (active < 0).sum(), result.rule.cutoff(fit.ppi)]
        for member, active, fit in zip(members, result.decisions, result.fit.subjects, strict=True)
    )
    return (
        add("atoms", "The effect sizes that the subjects share.", _ATOM_COLUMNS, atom_rows),
        add("membership", "The clustering of the subjects.", _MEMBERSHIP_COLUMNS, member_rows),
    )
