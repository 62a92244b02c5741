"""The multi-subject model's results and the files that they are published as."""

from collections.abc import Sequence
from dataclasses import asdict, astuple, dataclass, replace
from pathlib import Path

import numpy as np

from bvs_core.calibration import CalibrationSettings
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
from bvs_core.hdp.fit import count_null_maps
from bvs_core.hdp.population import check_cluster_count
from bvs_core.hdp.rates import rule_for
from bvs_fmri.bundle import Bundle
from bvs_fmri.maps import ContrastFiles, Findings, publish_findings
from bvs_fmri.methods.hdp.summary_file import SummaryFile
from bvs_fmri.space import Labels, Space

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
    "cutoff": "The probability that an active voxel exceeds; n/a where a calibrated rate decides",
    "sparsity": "The learned log odds that a voxel is active on the subject's own",
    "conformity": "The factor from the others' prevalence to the subject's chance of activation",
}


@dataclass(frozen=True, eq=False)
class JointFit:
    """One contrast's fit. Lists have an item per subject, and ``space`` joins their masks."""

    files: Sequence[SummaryFile]
    spaces: Sequence[Space]
    space: Space
    settings: FitSettings
    rule: DecisionRule
    fit: HDPFit
    findings: list[Findings]
    population: Population

    @classmethod
    def fitted(
        cls,
        files: Sequence[SummaryFile],
        settings: FitSettings,
        rule: DecisionRule,
        calibration: CalibrationSettings,
        *,
        seed: int,
        n_threads: int,
        progress: Progress,
    ) -> "JointFit":
        """Read the summaries and fit them. Their curves are freed afterwards."""
        check_cluster_count(len(files), settings.clusters)
        n_null_maps = count_null_maps([file.n_null_maps for file in files], calibration)[0]
        rule = rule_for(rule, settings, n_null_maps)
        summaries, spaces = zip(*(file.read() for file in files), strict=True)
        union = spaces[0].union(spaces)
        covered = np.array([space.within(union) for space in spaces])
        fit = fit_hdp(
            summaries,
            (space.graph(settings.neighbours) for space in spaces),
            settings,
            seed=seed,
            n_threads=n_threads,
            progress=progress,
            covered=covered,
            calibration=calibration,
        )
        del summaries
        findings = [Findings.of_selection(each, rule, each.calibration) for each in fit.subjects]
        decisions = [found.active for found in findings]
        population = describe_population(fit.subjects, decisions, covered, settings.clusters)
        if fit.prevalence is not None:
            population = replace(population, prevalence=fit.prevalence)
        return cls(files, spaces, union, settings, rule, fit, findings, population)

    @property
    def contrast(self) -> Contrast:
        """What was mapped."""
        return self.files[0].contrast

    @property
    def is_pooled(self) -> bool:
        """Whether the model is the pooled one and not the paper's."""
        return self.fit.subjects[0].tendency is not None

    @property
    def units(self) -> str:
        """Of the effects."""
        return self.files[0].units

    @property
    def subjects(self) -> list[str]:
        """Such as ``sub-01``."""
        return [f"sub-{file.subject}" for file in self.files]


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
    # A derivative of the response fixes the delay.
    settings = replace(settings, delay_range=summary.delay_range)
    n_null_maps = summary.z_map.null_maps.n_maps if summary.z_map else 0
    sidecar = {
        "Description": "The likelihood of the effect in each voxel, for the multi-subject model.",
        "Units": units,
        "Contrast": contrast.name,
        "ContrastWeights": contrast.weights,
        "ModelSettings": settings.as_dict(),
        "DegreesOfFreedom": summary.curves.dof,
        "Response": summary.response,
        "NullMaps": n_null_maps,
        "DelayOfZ": summary.z_map and summary.z_map.delay,
    }
    path = bundle.add("summary", ".npz", {"contrast": contrast.label, "desc": "hdp"}, sidecar)
    file = SummaryFile(
        path,
        subject,
        contrast,
        units,
        settings,
        summary.curves.dof,
        space,
        summary.response,
        n_null_maps,
    )
    file.write(summary, space)
    return file


def publish_fit(
    bundle: Bundle, result: JointFit, seed: int, labels: Labels | None = None
) -> tuple[Path, Path]:
    """Write the subjects' files and the group's. Returns the tables of atoms and of membership."""
    metadata = {
        "Subjects": result.subjects,
        "Model": "pooled" if result.is_pooled else "paper",
        "ModelSettings": result.settings.as_dict(),
        "Prior": asdict(result.fit.prior),
        "DecisionRule": result.rule.as_dict(),
        "Diagnostics": result.fit.diagnostics,
        "RandomSeed": seed,
    }
    result.space.add_geometry(bundle)
    files = ContrastFiles(
        bundle, result.space, result.contrast, result.units, metadata, labels=labels
    )
    for index in range(len(result.files)):
        _add_subject(files, result, index)
    _add_group_maps(files, result)
    return _add_atoms(files, result), _add_membership(files, result)


def _add_subject(files: ContrastFiles, result: JointFit, index: int) -> None:
    summary, fit, findings = result.files[index], result.fit.subjects[index], result.findings[index]
    files = replace(files, space=result.spaces[index], entities={"sub": summary.subject})
    files = files.with_metadata(
        ModelSettings={**summary.settings.as_dict(), **result.settings.as_dict()},
        ProbabilityCutoff=findings.cutoff,
        Response=summary.response,
        Tendency=fit.tendency and asdict(fit.tendency),
    )
    add_map = publish_findings(files, findings).files.add_map
    add_map("delay", fit.delay, "Posterior mean of the response's delay.", "s")
    add_map("memory", fit.memory, "Posterior mean of the long-memory exponent.", "arbitrary")
    description = "Posterior mean of the noise variance at the finest wavelet scale."
    add_map("variance", fit.variance, description, f"{result.units}, squared")


def _add_group_maps(files: ContrastFiles, result: JointFit) -> None:
    group = result.population
    add_map, over = files.add_map, "over the subjects whose masks hold the voxel"
    add_map("effect", group.effect, f"Mean of the posterior mean effects, {over}.")
    prevalence = f"Mean probability of activation, {over}."
    if result.fit.prevalence is not None:
        prevalence = f"Posterior mean share of people who have the voxel's effect, learned {over}."
    add_map("prevalence", group.prevalence, prevalence, "proportion")
    add_map("detected", group.detected, f"Share declared active, {over}.", "proportion")
    add_map("coverage", group.coverage, "Subjects whose masks hold the voxel.", "count")
    for number, values in enumerate(group.cluster_effects, start=1):
        description = f"Mean of the effects declared active in cluster {number} of the subjects."
        add_map(f"cluster{number}", values, description)


def _add_atoms(files: ContrastFiles, result: JointFit) -> Path:
    atoms = result.fit.atoms
    ranks = range(1, len(atoms.value) + 1)
    columns = {"participant_id": "The subject"}
    columns |= {f"atom{rank}": f"The subject's weight on atom {rank}" for rank in ranks}
    weights = zip(result.subjects, *atoms.subject_weights.T, strict=True)
    files.add_table("weights", "Each subject's weights.", columns, weights)

    voxels, subjects = atoms.voxels.sum(axis=0), (atoms.voxels >= 1).sum(axis=0)
    usage = voxels / voxels.sum(), voxels.round(1), subjects
    rows = zip(ranks, atoms.value, atoms.sd, atoms.weight, *usage, strict=True)
    return files.add_table(
        "atoms", "The effect sizes that the subjects share.", _ATOM_COLUMNS, rows
    )


def _add_membership(files: ContrastFiles, result: JointFit) -> Path:
    members = zip(result.subjects, result.population.membership, result.findings, strict=True)
    rows = []
    for (subject, cluster, found), fit in zip(members, result.fit.subjects, strict=True):
        counts = len(found.active), (found.active > 0).sum(), (found.active < 0).sum()
        learned = astuple(fit.tendency) if fit.tendency else (None, None)
        rows.append([subject, cluster, *counts, found.cutoff, *learned])
    description = "The clustering of the subjects."
    return files.add_table("membership", description, _MEMBERSHIP_COLUMNS, rows)
