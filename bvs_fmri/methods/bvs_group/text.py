"""The methods text of variable selection across subjects."""

from collections.abc import Sequence

from bvs_core.bvs import BVSSettings
from bvs_core.decisions import DecisionRule
from bvs_core.errors import listing
from bvs_core.group import GroupSettings
from bvs_fmri.inference import (
    Inference,
    describe_atlas,
    describe_decision,
    describe_mask,
    paragraph,
)
from bvs_fmri.space import ImageSource, Noun
from bvs_fmri.subjects.design import GroupDesign


def describe_comparison(
    designs: Sequence[GroupDesign],
    settings: GroupSettings,
    selection: BVSSettings,
    inference: Inference,
    null_maps: set[int],
    user_mask: ImageSource | None,
    noun: Noun,
) -> str:
    """``null_maps`` holds each number of null maps that a contrast has."""
    return paragraph(
        _describe_model(settings, designs, noun),
        _describe_decisions(settings, selection, inference.rule, null_maps, noun),
        describe_mask(user_mask),
        describe_atlas(inference.atlas),
    )


def _describe_model(settings: GroupSettings, planned: Sequence[GroupDesign], noun: Noun) -> str:
    formed = [text for each in planned for text in each.saved.rows[0].formed_by]
    sentences = []
    if formed:
        expressions = "; ".join(dict.fromkeys(formed))
        sentences.append(f"Estimates were first combined within each subject ({expressions}).")
    asked = dict.fromkeys(each.origin or f"the columns {listing(each.columns)}" for each in planned)
    design = " and ".join(asked) or "the design across subjects"
    where = f"in the {noun.plural} that at least {settings.group_coverage:.0%} of the subjects had"
    bare = [each.title for each in planned if not each.saved.has_variances]
    if planned and len(bare) == len(planned):
        sentences.append(
            "Subjects' unshrunk contrast estimates, without first-level variances, entered a "
            f"least-squares model with {design}, {where}."
        )
    else:
        sentences.append(
            "Subjects' unshrunk contrast estimates and their variances entered a mixed-effects "
            f"model with {design}, {where}. The variance between subjects was estimated in each "
            f"{noun} (Paule-Mandel), with t-distributed errors (modified Knapp-Hartung)."
        )
        if bare:
            sentences.append(f"For {listing(bare)}, first-level variances were not used.")
    if joint := [each.title for each in planned if each.saved.contrast.is_f]:
        sentences.append(
            f"The rows of {listing(joint)} were tested together by Hotelling's F, and a null map "
            "flipped all of a subject's maps alike."
        )
    if any(each.is_f(contrast) for each in planned for contrast in each.contrasts):
        sentences.append("An F contrast had one indicator without a sign for all its rows.")
    if groups := dict.fromkeys(name for each in planned for name in each.group_names):
        sentences.append(
            f"The groups {listing(groups)} each had their own variance between subjects, with "
            "Satterthwaite's degrees of freedom."
        )
    return " ".join(sentences)


def _describe_decisions(
    settings: GroupSettings,
    selection: BVSSettings,
    decision: DecisionRule,
    null_maps: set[int],
    noun: Noun,
) -> str:
    sentences = []
    if most := max(null_maps):
        made = "made by flipping the signs of subjects' residuals under the model without it"
        if len(null_maps) > 1:
            made += ", or on all distinct flips where those were fewer"
        sentences += [
            _describe_selection(selection, noun, calibrated=True),
            describe_decision(decision.resolved(most), most, made, noun),
        ]
    # A family-wise error rate is refused for a contrast that has no null maps.
    if not most or (0 in null_maps and decision.fwe is None):
        if most:
            sentences.append("Any contrast with too few subjects for that was treated as follows.")
        sentences.append(_describe_selection(selection, noun, calibrated=False))
        if settings.group_sparsity != "none":
            sentences.append(
                "To allow for spatially smooth noise, the prior log odds of activation were those "
                f"of the estimated share of active {noun.plural}, times the correlation of "
                "neighbours' residuals."
            )
        sentences.append(describe_decision(decision.resolved(0), 0, "", noun))
    return " ".join(sentences)


def _describe_selection(selection: BVSSettings, noun: Noun, *, calibrated: bool) -> str:
    selection = selection.resolved(calibrated=calibrated)
    if selection.learns_theta:
        coupling = "a learned coupling"
    else:
        coupling = (
            "a fixed coupling" if selection.theta is None else f"coupling {selection.theta:g}"
        )
    model = "as negative, inactive or positive, under one-sided moment priors"
    sentence = (
        f"{noun.title} were selected {model if selection.signed else 'under a g-prior'} and an "
        f"Ising prior with {noun.neighbours(selection.neighbours)} and {coupling} (after Lee et "
        "al., 2014)."
    )
    if selection.temper is not None or calibrated:
        factor = f"{selection.temper:g}" if selection.temper else "a factor chosen on null maps"
        sentence += f" Log Bayes factors were tempered by {factor}."
    if calibrated:
        sentence += " Decisions rested on a mean-field score of the signed model."
    return sentence
