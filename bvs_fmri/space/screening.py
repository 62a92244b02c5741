"""What a run's series show of their past: volumes that hold no measurement, and filters.

A sample of the sites is enough. Runs that are sound and unfiltered keep their design.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import compress

import numpy as np
from scipy import fft, ndimage

from bvs_core.arrays import Bools, Floats
from bvs_core.design import RunDesign
from bvs_core.design.columns import Nuisance
from bvs_core.design.estimability import HIGH_INFLATION, variance_inflation
from bvs_core.design.matrix import cosines
from bvs_core.errors import DesignWarning, InputError, InputWarning, listing
from bvs_core.noise.regression import repetition_time

_N_SAMPLED = 512
# With fewer sites, volumes may be equal by chance, and the slowest frequencies are too uncertain.
_SOME_SITES, _MANY_SITES = 8, 50
_FEWEST_VOLUMES = 24
# A volume is far off if all its sites are 4.5 sd from their medians, or one in twenty is 20 sd.
# Few sites must be further.
_FAR_OFF, _FARTHEST_SITE = 20.0, 20.0
_SD_PER_MAD = 1.4826
# A low-pass filter cuts the power this much by 2.5 times its edge. 1/f**2 noise falls 6 times.
_STEEP_FALL = 50
# BOLD noise is strongest at the slowest frequencies. A high-pass filter leaves them this weak
# beside a band, in Hz, that it lets through.
_HOLLOW, _USUAL_BAND = 0.4, (0.02, 0.06)


def sample_of(series: Floats) -> Floats:
    """Some of the (n_volumes, n_sites) series, without those that never have a value but 0."""
    n_sites = series.shape[1]
    sites = np.random.default_rng(0).choice(n_sites, min(n_sites, _N_SAMPLED), replace=False)
    sample = series[:, sites].astype(float)
    sample[~np.isfinite(sample)] = np.nan
    return sample[:, np.nan_to_num(sample).any(axis=0)]


def is_standardised(sample: Floats) -> bool:
    """Whether the sites' standard deviations are more alike than chance could make them."""
    sd = sample.std(axis=0)
    return bool(len(sd := sd[sd > 0]) >= _MANY_SITES and sd.std() < 1e-3 * sd.mean())


def without_blanks(sample: Floats, kept: Bools, name: str) -> Bools:
    """The kept volumes, less those that are 0 or missing nearly everywhere."""
    return _leave_out(_blank(sample), kept, name, "hold only zeros or missing values")


def screened(sample: Floats, design: RunDesign, name: str, unfiltered_for: str = "") -> RunDesign:
    """The design without unsound volumes, and with the cosines that a filter took from the series.

    ``unfiltered_for`` names a method for which low-pass filtered series are refused.
    """
    kept, sound = without_blanks(sample, design.kept, name), ~_blank(sample)
    sample = sample[:, np.isfinite(sample[sound]).all(axis=0)]
    changed = replace(design, kept=kept)
    if design.screens and sample.size and sound.sum() >= _FEWEST_VOLUMES:
        copies = _copies(sample) & sound
        kept = _leave_out(copies, kept, name, "are copies of earlier ones")
        far = _far_off(sample, sound & ~copies, design)
        why = "are far from the rest of the run, as before the steady state or in a spike"
        changed = replace(design, kept=_leave_out(far, kept, name, why))
        changed = _filtered_alike(sample, sound & ~copies & ~far, changed, name, unfiltered_for)
    if (changed.kept == design.kept).all() and changed.nuisance is design.nuisance:
        return design
    try:
        inflation = variance_inflation(changed)
    except InputError as error:
        raise InputError(
            f"{name} has unsound volumes or has been filtered, and too little is left. Check the "
            f"image, or give the series as they were before filtering. As it is, {error}"
        ) from error
    if lost := list(compress(design.names, inflation > HIGH_INFLATION)):
        DesignWarning.issue(
            f"{name}: little of {listing(lost)} lies in the volumes and frequencies that are "
            "left, so these effects are imprecise, and may be far too small."
        )
    return changed


def describe_screening(asked: Sequence[RunDesign], fitted: Sequence[RunDesign]) -> str:
    """The methods text on what :func:`screened` changed, with a space after each sentence."""
    pairs, text = list(zip(asked, fitted, strict=True)), ""
    if n_volumes := sum(int(old.kept.sum() - new.kept.sum()) for old, new in pairs):
        text += f"A further {n_volumes} volume(s) were left out as blank, repeated or outlying. "
    if n_runs := sum(new.nuisance_names != old.nuisance_names for old, new in pairs):
        text += (
            f"{n_runs} of {len(pairs)} run(s) had been filtered, and cosines at the removed "
            "frequencies were added to the nuisance regressors. "
        )
    return text


def _leave_out(volumes: Bools, kept: Bools, name: str, why: str) -> Bools:
    if len(found := np.flatnonzero(volumes & kept)):
        InputWarning.issue(
            f"{name}: {len(found)} of {len(kept)} volumes {why}, and are left out. Counted from 1, "
            f"they are: {listing(found + 1)}. Check the preprocessing if that is unexpected."
        )
    return kept & ~volumes


def _blank(sample: Floats) -> Bools:
    filled = np.count_nonzero(np.nan_to_num(sample), axis=1)
    if sample.shape[1] < _SOME_SITES:
        return np.isnan(sample).any(axis=1) & (filled == 0)
    return filled < 0.1 * filled.max()


def _copies(sample: Floats) -> Bools:
    first = {row.tobytes(): volume for volume, row in reversed(list(enumerate(sample)))}
    return ~np.isin(np.arange(len(sample)), list(first.values())) & (sample.shape[1] >= _SOME_SITES)


def _far_off(sample: Floats, sound: Bools, design: RunDesign) -> Bools:
    """Volumes that are far from the median, and from what the design predicts from the others."""

    def is_far(deviations: Floats) -> Bools:
        sd = _SD_PER_MAD * np.median(np.abs(deviations[sound]), axis=0)
        z = np.minimum(np.abs(deviations[:, sd > 0]) / sd[sd > 0], _FARTHEST_SITE)
        return sound & ((z**2).sum(axis=1) > _FAR_OFF * (z.shape[1] + 3))

    far = is_far(sample - np.median(sample[sound], axis=0))
    if far.any():
        # Realignment fails in such volumes, and its parameters could then account for anything.
        slow = np.isin(design.nuisance_kinds, [Nuisance.DRIFT, Nuisance.CONSTANT])
        columns, others = np.hstack([design.task, design.nuisance[:, slow]]), sound & ~far
        far &= is_far(sample - columns @ np.linalg.lstsq(columns[others], sample[others])[0])
    return far


def _filtered_alike(
    sample: Floats, sound: Bools, design: RunDesign, name: str, unfiltered_for: str
) -> RunDesign:
    """Whitening would weigh the frequencies that a filter emptied, where the design has power."""
    length, kinds = len(sound), design.nuisance_kinds
    hertz = np.arange(length) / (2 * length * repetition_time(design))
    sample = sample[:, np.ptp(sample[sound], axis=0) > 0] if sound.any() else sample[:, :0]
    if not sample.size:
        return design
    # A strong response falls off as steeply as a filter does.
    trend = np.column_stack([np.ones(length), design.task])
    residuals = sample - trend @ np.linalg.lstsq(trend[sound], sample[sound])[0]
    edge = _low_pass_edge(residuals, sound)
    if edge and unfiltered_for:
        raise InputError(
            f"{name} has been low-pass filtered near {hertz[edge]:.2g} Hz. The method "
            f"{unfiltered_for} models all frequencies, and would take the filter's smoothing for "
            "part of the data. Give the series as they were before filtering."
        )
    found, given = [], length - kinds.count(Nuisance.LOW_PASS)
    # A cut-off that the user gave may be the filter's own, which is a little above its edge.
    if edge and (given == length or given > 1.25 * edge):
        found.append(("above", edge, Nuisance.LOW_PASS, "low_pass_cosine_", range(edge + 1, given)))
    # Regressing many conditions out hollows the slow frequencies too.
    edge = _high_pass_edge(sample, sound, hertz)
    if edge and _high_pass_edge(residuals, sound, hertz) and not _has_drift(design, edge):
        orders = range(kinds.count(Nuisance.DRIFT) + 1, edge + 1)
        found.append(("below", edge, Nuisance.DRIFT, "drift_", orders))
    for side, edge, kind, prefix, orders in found:
        names, columns = zip(*cosines(prefix, orders, length), strict=True)
        design = replace(
            design,
            nuisance_names=design.nuisance_names + names,
            nuisance=np.column_stack([design.nuisance, *columns]),
            nuisance_kinds=design.nuisance_kinds + (kind,) * len(names),
        )
        InputWarning.issue(
            f"{name} has been filtered: it has little power {side} {hertz[edge]:.2g} Hz. Those "
            "frequencies are left out of its fit. Effects with power near or beyond that edge may "
            "still come out too small, so give unfiltered series if you have them."
        )
    return design


def _has_drift(design: RunDesign, order: int) -> bool:
    """Whether the nuisance columns, whatever their names, reach nearly up to this cosine."""
    cosine = cosines("", range(int(0.8 * order), order), len(design.kept))[0][1][design.kept]
    return bool(np.sum((cosine @ design.nuisance_basis()) ** 2) > 0.9 * cosine @ cosine)


def _power(series: Floats, sound: Bools, taper: Floats) -> Floats:
    """At each cosine's frequency, the median over the sites, which each have a mean power of 1."""
    tapered = np.where(sound[:, None], series, 0) * taper[:, None]
    power = np.abs(fft.rfft(tapered, 2 * len(sound), axis=0)[:-1]) ** 2
    return np.median(power / (power.mean(axis=0) + 1e-300), axis=1)


def _low_pass_edge(series: Floats, sound: Bools) -> int:
    """The order of the last cosine before the power falls away, or 0."""
    length, taper = len(sound), np.zeros(len(sound))
    # Each unbroken stretch is tapered, since a gap would spread power over all frequencies.
    for (stretch,) in ndimage.find_objects(ndimage.label(sound)[0]):
        if (size := stretch.stop - stretch.start) >= _FEWEST_VOLUMES:
            taper[stretch] = np.hanning(size)
    width = 1 + 2 * max(length // 50, 4)
    power = ndimage.median_filter(_power(series, sound, taper), width, mode="mirror")
    floor = max(np.median(power[int(0.9 * length) :]), 1e-5 * power.max())
    for order in np.flatnonzero(power > 2 * _STEEP_FALL * floor)[::-1]:
        if power[order] >= np.median(power[order // 2 : order + 1]) / 2:
            beyond = power[min(int(2.5 * order), length - 1) :].max()
            return int(order) if power[order] > _STEEP_FALL * beyond else 0
    return 0


def _high_pass_edge(series: Floats, sound: Bools, hertz: Floats) -> int:
    """The order of the last cosine before the power has risen, or 0."""
    band = (hertz > _USUAL_BAND[0]) & (hertz < _USUAL_BAND[1])
    if series.shape[1] < _MANY_SITES or not band.any():
        return 0
    taper = np.hanning(len(sound) + 2)[1:-1]
    power = _power(series - np.average(series[sound], 0, taper[sound]), sound, taper)
    # Taking the mean off has hollowed the first two orders.
    power = power[3:] / np.median(power[band])
    return 2 + int(np.argmax(power >= 0.7)) if power[0] < _HOLLOW else 0
