"""The multi-subject model's sections of the subjects' reports and of the group's."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from bvs_core.arrays import Floats
from bvs_core.hdp import SubjectSummary
from bvs_core.hdp.rates import PooledCalibration
from bvs_fmri.figures.brain import Drawing
from bvs_fmri.figures.painter import ColourScale, Paint
from bvs_fmri.figures.pictures import save_subjects
from bvs_fmri.maps import trace_figure
from bvs_fmri.maps.calibration import NOT_CALIBRATED
from bvs_fmri.methods.hdp import figures
from bvs_fmri.methods.hdp.results import JointFit
from bvs_fmri.methods.hdp.summary_file import SummaryFile
from bvs_fmri.outputs import Figure, Rows, Section

_SHOWN_Z = 3.0
_MOST_CLUSTERS_DRAWN = 10


def summary_section(
    files: Sequence[SummaryFile], summaries: Sequence[SubjectSummary], drawing: Drawing
) -> list[Section]:
    """What one subject's data say on their own."""
    noun, painter, pictures = files[0].grid.noun, drawing.painter(files[0].grid), []
    for file, summary in zip(files, summaries, strict=True):
        z = summary.curves.estimate / summary.curves.standard_error
        shown = np.where(np.abs(z) > _SHOWN_Z, z, np.nan)
        path = drawing.folder / f"preview-{file.contrast.label}.png"
        painter.draw(shown, ColourScale("estimate / error"), path, focus=np.nan_to_num(shown) ** 2)
        caption = f"{_named(file)}: estimates beyond {_SHOWN_Z:g} standard errors, uncorrected."
        pictures.append((path, caption))
    first = summaries[0]
    facts = {
        noun.title: f"{len(first.memory):,}",
        "Degrees of freedom": f"{first.curves.dof:g}",
        "Response": first.response,
        "Null maps": f"{files[0].n_null_maps:,}",
        "Delays allowed": "{:g} to {:g} s".format(*first.delay_range),
        "Median long-memory exponent": f"{np.median(first.memory[:, 1]):.2f}",
    }
    for file, summary in zip(files, summaries, strict=True):
        if summary.z_map:
            facts[f"Delay at which {file.contrast.name} is tested"] = f"{summary.z_map.delay:g} s"
    text = (
        "This subject has been summarised for the multi-subject model. Its maps come from the "
        "group level and are shown in group.html. The pictures here only preview its data."
    )
    title = "Summary for the multi-subject model (hdp)"
    line = "Ready for the group level, which makes this subject's maps."
    return [Section(title, "findings", [text], facts, pictures, summary=line)]


def group_sections(
    result: JointFit, atoms: Rows, membership: Rows, drawing: Drawing
) -> list[Section]:
    """One contrast's findings and checks."""
    report = _GroupReport(result, drawing)
    return [
        report.group(),
        report.subjects(),
        report.atoms(drawing.folder / atoms.name()),
        report.clusters(drawing.folder / membership.name()),
        report.calibration(),
        report.convergence(),
        report.response_and_noise(),
    ]


def _named(file: SummaryFile) -> str:
    expression = file.contrast.expression()
    return (
        expression if expression == file.contrast.name else f"{file.contrast.name} = {expression}"
    )


class _GroupReport:
    """Makes each section, with its figures."""

    def __init__(self, result: JointFit, drawing: Drawing) -> None:
        self._result, self._folder, self._noun = result, drawing.folder, result.space.noun
        self._group, self._fit = result.population, result.fit
        self._painter = drawing.painter(result.space)
        self._focus = self._group.prevalence**4
        self._covered = [space.within(result.space) for space in result.spaces]
        # All effects share one scale. The strongest set it, because most voxels are near zero.
        sizes = np.abs([self._group.effect, *self._group.cluster_effects]).max(axis=0)
        top = float(np.percentile(sizes[sizes >= np.percentile(sizes, 99)], 90)) or 1.0
        self._effect_scale = ColourScale(result.units, (-top, top), "diverging")

    def group(self) -> Section:
        result, group = self._result, self._group
        counts = [int(np.count_nonzero(found.active)) for found in result.findings]
        n_responding, n_common = np.count_nonzero(counts), (group.detected > 0.5).sum()
        sites = self._noun.plural
        text = (
            f"The contrast is {_named(result.files[0])}. Within each subject, {sites} "
            f"are active at {result.findings[0].describe_rule()}. The group's maps describe these "
            "subjects; they are not a test of the population's mean."
        )
        facts = {
            "Model": "pooled" if result.is_pooled else "the paper's, which does not pool places",
            "Subjects": f"{len(counts)}, of whom {n_responding} have active {sites}",
            f"Active {sites} per subject": _spread(counts, ",.0f"),
            f"{self._noun.title} active in over half the subjects": f"{n_common:,}",
            "Median prevalence": f"{np.median(group.prevalence):.2f}",
        }
        prevalence = (
            f"Prevalence: the share of people who have the {self._noun}'s effect, as learned here."
        )
        if self._fit.prevalence is None:
            prevalence = (
                f"Prevalence: the expected share of subjects in whom the {self._noun} is active. "
                "Where data say little it stays near the prior's share, not at 0."
            )
        effect, viewer = self._mean_effect()
        detected = np.where(group.detected > 0, group.detected, np.nan)
        pictures = [
            effect,
            self._brain("prevalence", group.prevalence, ColourScale("share", (0, 1)), prevalence),
            self._brain(
                "detected", detected, ColourScale("share", (0, 1)), "Share declared active."
            ),
        ]
        summary = (
            f"{n_responding} of {len(counts)} subjects have active {sites}, with a median of "
            f"{np.median(counts):,.0f}; {n_common:,} {sites} are active in over half of them."
        )
        rule = f"{result.findings[0].describe_error_rate()}, in each subject"
        title = self._title("the group")
        section = Section(title, "findings", [text], facts, pictures, summary=summary, rule=rule)
        return replace(section, viewer=viewer)

    def _mean_effect(self) -> tuple[Figure, list[Path]]:
        """The still picture, and the viewer's files."""
        effect, share = np.nan_to_num(self._group.effect), np.nan_to_num(self._group.detected)
        in_most = np.sign(effect).astype(int) * (share > 0.5)
        paint = Paint.of_decisions(effect, 2 * share, in_most, self._result.units)
        path = self._painter.draw_paint(paint, self._path("effect"), large=True, focus=paint.focus)
        caption = (
            f"Mean effect. {self._noun.title} that are active in over half the subjects are opaque "
            "and outlined. The others fade as that share falls."
        )
        start = int(np.argmax(share * np.abs(effect)))
        data = self._path("viewer").with_suffix(".gz")
        return (path, caption), self._painter.save_for_viewer(paint, start, None, (), data)

    def subjects(self) -> Section:
        fits = self._fit.subjects
        found = [np.where(own.active != 0, own.effect, np.nan) for own in self._result.findings]
        ppi, sd = [fit.ppi for fit in fits], [fit.sd for fit in fits]
        pictures = [
            self._each(
                "active", found, ColourScale(self._result.units), "The effect where it is active"
            ),
            self._each("ppi", ppi, ColourScale("probability", (0, 1)), "Probability of activation"),
            self._each("sd", sd, _from_zero(self._result.units, sd), "The effect's sd"),
        ]
        text = (
            f"In active {self._noun.plural} the sd is too small for intervals: it assumes that "
            "effects come in a few shared sizes, each learnt from many independent "
            f"{self._noun.plural}."
        )
        if self._result.is_pooled:
            text = (
                "Probabilities and effects borrow from the other subjects, so the maps are not "
                "independent. Do not give them to a test across subjects."
            )
        return Section(self._title("each subject"), text=[text], figures=pictures)

    def atoms(self, table: Path) -> Section:
        result, prior = self._result, self._fit.prior
        text = (
            f"An active {self._noun} takes one of a few effect sizes, or atoms, which all subjects "
            f"share with weights of their own. {len(self._fit.atoms.value)} of at most "
            f"{prior.n_atoms} are in use. None may be smaller than {prior.min_effect:.3g} (grey "
            f"band). Atoms at that limit mostly hold {self._noun.plural} that cannot be told from "
            "inactive ones."
        )
        if result.is_pooled:
            text += (
                f" A {self._noun}'s effect varies about its atom by the {self._noun}'s standard "
                "error."
            )
        path = figures.atoms_figure(self._fit, result.subjects, result.units, self._path("atoms"))
        return Section(
            self._title("shared effect sizes"),
            text=[text],
            figures=[(path, "The atoms' weights in the group (left) and in each subject (right).")],
            tables=[(table, "The atoms.")],
        )

    def clusters(self, table: Path) -> Section:
        group, subjects = self._group, np.array(self._result.subjects)
        count = len(group.cluster_effects)
        how = "as asked" if self._result.settings.clusters else "at its widest gap"
        cut = f"The tree is cut {how}." if count > 1 else "The subjects are left as one cluster."
        text = (
            f"Subjects are clustered by Ward's method on their active effects. {cut} This "
            "describes the sample, and does not test whether subgroups exist."
        )
        pictures = []
        if len(subjects) > 1:
            path = figures.dendrogram_figure(group, list(subjects), self._path("tree"))
            pictures.append((path, "Dendrogram of the subjects."))
        for number, values in enumerate(group.cluster_effects[:_MOST_CLUSTERS_DRAWN], start=1):
            shown, path = np.where(values != 0, values, np.nan), self._path(f"cluster{number}")
            self._painter.draw(shown, self._effect_scale, path, focus=np.abs(values))
            pictures.append((path, f"Cluster {number}: the mean of its subjects' active effects."))
        facts = {
            f"Cluster {number}": ", ".join(subjects[group.membership == number])
            for number in range(1, count + 1)
        }
        title = self._title("clusters of subjects")
        return Section(
            title, "findings", [text], facts, pictures, [(table, "Each subject's cluster.")]
        )

    def calibration(self) -> Section:
        title = self._title("error rates")
        rates = [fit.calibration for fit in self._fit.subjects if fit.calibration]
        if not rates:
            return Section(title, "checks", [NOT_CALIBRATED.format(noun=self._noun)])
        text = (
            f"Each subject's map was compared with {rates[0].n_null_maps:,} null maps, which have "
            "that subject's own noise and no effect."
        )
        facts = {
            "Temper": _spread([each.temper for each in rates], ".2f"),
            "Sd of z in the null maps": _spread([each.null_sd for each in rates], ".2f"),
        }
        if self._fit.prevalence is not None:
            text += (
                f" It was tested twice: as a whole, and at the {self._noun.plural} where the other "
                "subjects share an effect. They decide where to look, and the evidence is this "
                "subject's alone. The error rates allow for both tests."
            )
            shared = [each.n_shared if isinstance(each, PooledCalibration) else 0 for each in rates]
            facts[f"{self._noun.title} that the other subjects share"] = _spread(shared, ",.0f")
        return Section(title, "checks", [text], facts)

    def convergence(self) -> Section:
        found, prior = self._fit.diagnostics, self._fit.prior
        if self._result.settings.engine == "vb":
            engine, label = "variational Bayes", "gain in the ELBO"
            precision = {"Last change in a probability": f"{found['LastChange']:.2g}"}
            caption = "The evidence lower bound, which should rise and level off."
        else:
            engine, label = f"MCMC, {found['Chains']} chains", "log likelihood"
            precision = {"Largest Monte Carlo error": f"{found['MaxMCSE']:.2g}"}
            caption = "Each chain's log likelihood after the burn-in. The chains should overlap."
        facts = {
            "Engine": engine,
            "Iterations": f"{found['Iterations']}, the cap"
            if found["HitCap"]
            else str(found["Iterations"]),
            **precision,
            "Sparsity and coupling": f"{prior.sparsity:.3g} and {prior.coupling:.3g}",
            "Prior variance of an atom": f"{prior.slab_variance:.3g}",
        }
        gains = {self._result.contrast.name: self._fit.trace - self._fit.trace[0, 0]}
        picture = trace_figure(gains, label, caption, self._path("trace"))
        return Section(self._title("convergence"), "checks", facts=facts, figures=[picture])

    def response_and_noise(self) -> Section:
        fits, files = self._fit.subjects, self._result.files
        delays = _limits([file.delay_range for file in files])
        memories = _limits([file.settings.memory_range for file in files])
        variance = [fit.variance for fit in fits]
        coverage = ColourScale("subjects", (0, len(fits)))
        delay = "Delay of the response. Without a response it stays mid-range"
        pictures = [
            self._brain(
                "coverage", self._group.coverage, coverage, f"Subjects that have the {self._noun}."
            ),
            self._each("delay", [fit.delay for fit in fits], ColourScale("seconds", delays), delay),
            self._each(
                "memory",
                [fit.memory for fit in fits],
                ColourScale("exponent", memories),
                "Long memory of the noise: 0 is white and 1 is 1/f",
            ),
            self._each("variance", variance, _from_zero("variance", variance), "Noise variance"),
        ]
        return Section(self._title("coverage, response and noise"), "checks", figures=pictures)

    def _title(self, topic: str) -> str:
        return f"{self._result.contrast.name}: {topic} (hdp)"

    def _path(self, name: str) -> Path:
        return self._folder / f"{name}-{self._result.contrast.label}.png"

    def _brain(self, name: str, values: np.ndarray, scale: ColourScale, caption: str) -> Figure:
        path = self._painter.draw(values, scale, self._path(name), focus=self._focus)
        return path, caption

    def _each(self, name: str, maps: Sequence[Floats], scale: ColourScale, what: str) -> Figure:
        own = dict(zip(self._result.subjects, zip(self._covered, maps, strict=True), strict=True))
        view, words = self._painter.best_view(self._focus)
        return save_subjects(view, own, scale, self._path(name)), f"{what} ({words})."


def _spread(values: Sequence[float], form: str) -> str:
    return f"median {np.median(values):{form}}, from {min(values):{form}} to {max(values):{form}}"


def _limits(ranges: Sequence[tuple[float, float]]) -> tuple[float, float]:
    low, high = float(np.min(ranges)), float(np.max(ranges))
    return (low, high) if low < high else (low - 0.5, high + 0.5)


def _from_zero(label: str, maps: Sequence[Floats]) -> ColourScale:
    top = float(np.median([np.percentile(values, 98) for values in maps]))
    return ColourScale(label, (0, top or 1.0))
