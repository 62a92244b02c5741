"""The multi-subject model: each subject's summaries, and the joint fit of one contrast."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from bvs_core.calibration import CalibrationSettings
from bvs_core.design.contrasts import only_t_contrasts
from bvs_core.errors import FitWarning
from bvs_core.hdp import (
    FitSettings,
    SummarySettings,
    describe_population,
    fit_hdp,
    summarise_subject,
)
from bvs_core.hdp.fit import count_null_maps
from bvs_core.hdp.population import check_cluster_count
from bvs_core.hdp.rates import rule_for
from bvs_core.hdp.response import delay_range_for
from bvs_core.noise import NoiseSettings
from bvs_fmri.design.design_file import Design
from bvs_fmri.inference import Inference
from bvs_fmri.maps import Findings
from bvs_fmri.methods.hdp import sections
from bvs_fmri.methods.hdp.results import JointFit, add_fit
from bvs_fmri.methods.hdp.summary_file import SummaryFile
from bvs_fmri.methods.hdp.text import describe_fit, describe_summary
from bvs_fmri.outputs import Outputs, Stored
from bvs_fmri.response.fit import ResponseFit
from bvs_fmri.response.held_runs import HeldRuns
from bvs_fmri.space import ImageSource
from bvs_fmri.space.runs import RunReader
from bvs_fmri.space.screening import describe_screening


def summarise(
    subject: str,
    images: Sequence[ImageSource],
    design: Design,
    reader: RunReader,
    settings: SummarySettings,
    inference: Inference,
    noise_model: str = NoiseSettings.noise_model,
    scratch: Path | None = None,
) -> tuple[list[SummaryFile], Outputs]:
    """Reduce one subject's runs to a likelihood curve for each site and contrast, and null maps."""
    contrasts = only_t_contrasts(design.contrasts, "hdp")
    with HeldRuns(reader, images, scratch) as held:
        designs = held.read(design.runs, inference.progress, unfiltered_for="hdp")
        if settings.delay_range == SummarySettings.delay_range:
            response = ResponseFit.of(held.preview(), designs, reader.space.graph())
        else:
            response = ResponseFit.as_named(designs)
        summaries = summarise_subject(
            # An iterator is not read again for z at another delay, which learning has found.
            iter(held) if response.learned else held,
            response.designs,
            contrasts,
            settings,
            n_threads=inference.n_threads,
            progress=inference.progress,
            calibration=inference.calibration,
            seed=inference.seed("hdp"),
            noise=NoiseSettings(noise_model=noise_model),
        )
    space, files = reader.space.restrict(summaries[0].valid), []
    outputs = Outputs("hdp", *describe_summary(settings, reader.smoothing, space.noun))
    # A derivative of the response fixes the delay.
    used = replace(settings, delay_range=delay_range_for(designs, settings))
    for contrast, summary in zip(contrasts, summaries, strict=True):
        dof = summary.curves.dof
        n_null_maps = summary.z_map.null_maps.n_maps if summary.z_map else 0
        described = subject, contrast, reader.units, used, dof, space, summary.response, n_null_maps
        files.append(
            file := SummaryFile(Path(f"sub-{subject}"), *described, summary, response.used)
        )
        sidecar = {
            "Description": f"The likelihood of the effect in each {space.noun}, for the "
            "multi-subject model.",
            "ModelSettings": used.as_dict(),
            **file.described(),
        }
        entities = {"contrast": contrast.label, "desc": "hdp"}
        outputs.files.append(Stored("summary", entities, sidecar, ".npz", file.write))
    outputs.reports.append(partial(sections.summary_section, files, summaries))
    response.add_to(outputs, space.noun.plural)
    outputs.methods = describe_screening(design.runs, designs) + outputs.methods
    return files, outputs


def fit_jointly(
    files: Sequence[SummaryFile], settings: FitSettings, inference: Inference
) -> Outputs:
    """Fit the subjects' summaries of one contrast. Their curves are freed afterwards."""
    check_cluster_count(len(files), settings.clusters)
    n_null_maps = count_null_maps([file.n_null_maps for file in files], inference.calibration)[0]
    rule, labels = (
        rule_for(inference.rule, settings, n_null_maps),
        inference.labels(files[0].grid.whole()),
    )
    summaries, spaces = zip(*(file.read() for file in files), strict=True)
    union, name = spaces[0].union(spaces), files[0].contrast.name
    covered = np.array([space.within(union) for space in spaces])
    fit = fit_hdp(
        summaries,
        (space.graph(settings.neighbours) for space in spaces),
        settings,
        seed=inference.seed(name),
        n_threads=inference.n_threads,
        progress=inference.progress,
        covered=covered,
        calibration=inference.calibration,
    )
    del summaries
    FitWarning.issue(*(f"Contrast {name}: {warning}" for warning in fit.warnings))
    findings = [Findings.of_selection(each, rule) for each in fit.subjects]
    decisions = [found.active for found in findings]
    population = describe_population(fit.subjects, decisions, covered, settings.clusters)
    if fit.prevalence is not None:
        population = replace(population, prevalence=fit.prevalence)
    result = JointFit(files, spaces, union, settings, rule, fit, findings, population)
    used = replace(inference, rule=rule, calibration=CalibrationSettings(null_maps=n_null_maps))
    outputs = Outputs(
        "hdp", *describe_fit(settings, used, files[0].settings, files[0].response, union.noun)
    )
    tables = add_fit(outputs, result, inference.random_seed, labels)
    outputs.reports.append(partial(sections.group_sections, result, *tables))
    return outputs
