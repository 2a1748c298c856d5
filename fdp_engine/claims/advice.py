"""Advice on a claim that promises less than its author probably meant."""

from fdp_engine.claims.base import BaseClaim
from fdp_engine.claims.closed_forms import GaussianClaim
from fdp_engine.claims.nested import CompositionClaim, SubsampledClaim


def looseness_warnings(claim: BaseClaim | None) -> list[str]:
    """Points to the tight way to write a composition of symmetric `subsampled` steps.

    The audit cannot switch to it unasked: where a record is replaced, a mechanism can pick the direction of
    each step's leak from its earlier outputs, and then only the looser claim is true.
    """
    if not isinstance(claim, CompositionClaim):
        return []
    members = claim._members()
    steps = [
        member
        for member in members
        if isinstance(member, SubsampledClaim) and member.symmetric and 0 < member.rate < 1
    ]
    if sum(members[step] for step in steps) < 2:
        return []
    remedy = 'set "symmetric": false in each subsampled claim, and let d be the dataset without the record'
    step = steps[0]
    if len(members) == 1 and isinstance(step.base, GaussianClaim) and step.base.mu:
        remedy = (
            f"claim dpsgd:noise_multiplier={1 / step.base.mu:.12g},sample_rate={step.rate:.12g},"
            f"steps={members[step]}"
        )
    return [
        "This claim lets every subsampled step leak in either direction, as it can when a record is "
        "replaced, so it allows a larger ε than a DP-SGD accountant reports. If your datasets differ by "
        f"adding or removing a record, {remedy}."
    ]
