"""The multi-subject model's results and the files that they are published as."""

from collections.abc import Sequence
from dataclasses import asdict, astuple, dataclass, replace

from bvs_core.decisions import DecisionRule
from bvs_core.design import Contrast
from bvs_core.hdp import (
    FitSettings,
    HDPFit,
    Population,
)
from bvs_fmri.maps import ContrastMaps, Findings, add_findings
from bvs_fmri.methods.hdp.summary_file import SummaryFile
from bvs_fmri.outputs import Outputs, Rows
from bvs_fmri.space import Labels, Space

_ATOM_COLUMNS = {
    "atom": "Rank by value",
    "value": "The effect size (under MCMC, in the last draw of the first chain)",
    "sd": "Its standard deviation, given which {noun.plural} it holds",
    "weight": "Its weight at the group's level",
    "share": "Its share of all subjects' expected active {noun.plural}",
    "{noun.plural}": "Expected {noun.plural} that it holds, over all subjects",
    "subjects": "Subjects in which it holds at least one expected {noun}",
}
_MEMBERSHIP_COLUMNS = {
    "participant_id": "The subject",
    "cluster": "Its cluster by Ward's method, from 1 for the largest",
    "{noun.plural}": "{noun.title} analysed",
    "positive": "{noun.title} declared active with a positive effect",
    "negative": "{noun.title} declared active with a negative effect",
    "cutoff": "The probability that an active {noun} exceeds; n/a where a calibrated rate decides",
    "sparsity": "The learned log odds that a {noun} is active on the subject's own",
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


def add_fit(
    outputs: Outputs, result: JointFit, seed: int, labels: Labels | None
) -> tuple[Rows, Rows]:
    """Add the subjects' files and the group's. Returns the tables of atoms and of membership."""
    metadata = {
        "Subjects": result.subjects,
        "Model": "pooled" if result.is_pooled else "paper",
        "ModelSettings": result.settings.as_dict(),
        "Prior": asdict(result.fit.prior),
        "DecisionRule": result.rule.as_dict(),
        "Diagnostics": result.fit.diagnostics,
        "RandomSeed": seed,
    }
    outputs.add_geometry(result.space)
    maps = ContrastMaps(
        outputs, result.space, result.contrast, result.units, metadata, labels=labels
    )
    for index in range(len(result.files)):
        _add_subject(maps, result, index)
    _add_group_maps(maps, result)
    return _add_atoms(maps, result), _add_membership(maps, result)


def _add_subject(maps: ContrastMaps, result: JointFit, index: int) -> None:
    summary, fit, findings = result.files[index], result.fit.subjects[index], result.findings[index]
    maps = replace(maps, space=result.spaces[index], entities={"sub": summary.subject})
    maps = maps.with_metadata(
        ModelSettings={**summary.settings.as_dict(), **result.settings.as_dict()},
        ProbabilityCutoff=findings.cutoff,
        **summary.described_response(),
        Tendency=fit.tendency and asdict(fit.tendency),
    )
    add_map = add_findings(maps, findings).maps.add_map
    add_map("delay", fit.delay, "Posterior mean of the response's delay.", "s")
    add_map("memory", fit.memory, "Posterior mean of the long-memory exponent.", "arbitrary")
    description = "Posterior mean of the noise variance at the finest wavelet scale."
    add_map("variance", fit.variance, description, f"{result.units}, squared")


def _add_group_maps(maps: ContrastMaps, result: JointFit) -> None:
    group = result.population
    add_map, over = maps.add_map, f"over the subjects whose masks hold the {maps.space.noun}"
    add_map("effect", group.effect, f"Mean of the posterior mean effects, {over}.")
    prevalence = f"Mean probability of activation, {over}."
    if result.fit.prevalence is not None:
        prevalence = (
            f"Posterior mean share of people who have the {maps.space.noun}'s effect, learned "
            f"{over}."
        )
    add_map("prevalence", group.prevalence, prevalence, "proportion")
    add_map("detected", group.detected, f"Share declared active, {over}.", "proportion")
    add_map(
        "coverage", group.coverage, f"Subjects whose masks hold the {maps.space.noun}.", "count"
    )
    for number, values in enumerate(group.cluster_effects, start=1):
        description = f"Mean of the effects declared active in cluster {number} of the subjects."
        add_map(f"cluster{number}", values, description)


def _add_atoms(maps: ContrastMaps, result: JointFit) -> Rows:
    atoms = result.fit.atoms
    ranks = range(1, len(atoms.value) + 1)
    columns = {"participant_id": "The subject"}
    columns |= {f"atom{rank}": f"The subject's weight on atom {rank}" for rank in ranks}
    weights = zip(result.subjects, *atoms.subject_weights.T, strict=True)
    maps.add_table("weights", "Each subject's weights.", columns, weights)

    voxels, subjects = atoms.voxels.sum(axis=0), (atoms.voxels >= 1).sum(axis=0)
    usage = voxels / voxels.sum(), voxels.round(1), subjects
    rows = zip(ranks, atoms.value, atoms.sd, atoms.weight, *usage, strict=True)
    return maps.add_table(
        "atoms",
        "The effect sizes that the subjects share.",
        maps.space.noun.fill(_ATOM_COLUMNS),
        rows,
    )


def _add_membership(maps: ContrastMaps, result: JointFit) -> Rows:
    members = zip(result.subjects, result.population.membership, result.findings, strict=True)
    rows = []
    for (subject, cluster, found), fit in zip(members, result.fit.subjects, strict=True):
        counts = len(found.active), (found.active > 0).sum(), (found.active < 0).sum()
        learned = astuple(fit.tendency) if fit.tendency else (None, None)
        rows.append([subject, cluster, *counts, found.cutoff, *learned])
    description = "The clustering of the subjects."
    return maps.add_table(
        "membership", description, maps.space.noun.fill(_MEMBERSHIP_COLUMNS), rows
    )
