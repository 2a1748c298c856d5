import numpy as np
import pytest

from fdp_engine.claims import CompositionClaim, CurveClaim, GaussianClaim, SubsampledClaim, parse_claim
from fdp_engine.models.errors import InputError
from tests.engine.claims import literal
from tests.engine.claims.strategies import ALPHA


def test_points_are_joined_by_straight_lines():
    claim = CurveClaim(alpha=[0, 0.2, 0.8], beta=[0.9, 0.3, 0])
    assert claim.tradeoff([0, 0.1, 0.2, 0.5, 0.9]) == pytest.approx([0.9, 0.6, 0.3, 0.15, 0])


def test_a_drop_at_alpha_zero_counts_from_its_foot():
    assert CurveClaim(alpha=[0, 0, 1], beta=[1, 0.9, 0]).tradeoff([0, 0.5]) == pytest.approx([0.9, 0.45])


@pytest.mark.parametrize(
    ("alpha", "beta", "message"),
    [
        ([0, 0.2, 0.4, 1], [1, 0.3, 0.4, 0], r"point 2 \(alpha = 0.4, beta = 0.4\).*never rises"),
        ([0, 0.2, 0.4, 1], [1, 0.7, 0.2, 0], r"point 1 \(alpha = 0.2, beta = 0.7\).*convex"),
        ([0, 0.2, 0.4, 1], [1, 0.61, 0.2, 0], r"point 1 .*convex"),
        ([0, 0.5, 0.5, 1], [1, 0.4, 0.2, 0], r"point 1 .*convex"),
        ([0, 0.5, 1], [1, 0.6, 0], r"point 1 .*above 1 − α"),
        ([0, 0.5, 0.3, 1], [1, 0.2, 0.4, 0], r"point 2 .*rising alpha"),
        ([0.1, 1], [0.5, 0], r"point 0 .*starts at alpha = 0"),
        ([0, 0.5], [1, 0.2], r"point 1 .*ends at beta = 0"),
        ([0, 0.5, 1], [1, 0], "one beta per alpha"),
        ([0, 0.5, 1], [1, -0.1, 0], r"claim\.beta\.1: .*but is -0.1"),
        ([], [], r"claim\.alpha: List should have at least 2"),
    ],
)
def test_what_is_no_tradeoff_function_is_refused(alpha, beta, message):
    with pytest.raises(InputError, match=message):
        parse_claim({"type": "curve", "alpha": alpha, "beta": beta})


@pytest.mark.parametrize("mu", [0, 0.5, 3])
@pytest.mark.parametrize(
    "rounded",
    [
        lambda values: values.round(3),
        lambda values: values.round(4),
        lambda values: values.round(8),
        lambda values: values.astype(np.float32),
        lambda values: np.array([float(f"{value:.6g}") for value in values]),
        lambda values: np.array([float(f"{value:.4g}") for value in values]),
    ],
    ids=["3 places", "4 places", "8 places", "float32", "6 digits", "4 digits"],
)
def test_rounded_points_are_accepted_and_never_raised(mu, rounded):
    exact = np.union1d(ALPHA, np.linspace(0, 1, 3001))
    alpha, beta = rounded(exact), rounded(literal.gaussian(mu, exact))
    assert (CurveClaim(alpha=alpha, beta=beta).tradeoff(alpha) <= beta + 1e-15).all()


def gaussian_points(count):
    alpha = np.linspace(0, 1, count)
    return CurveClaim(alpha=alpha, beta=literal.gaussian(1, alpha))


@pytest.mark.parametrize(
    "wrap",
    [
        lambda claim: claim,
        lambda claim: SubsampledClaim(base=claim, rate=0.4),
        lambda claim: CompositionClaim(claims=[claim], times=3),
    ],
    ids=["alone", "subsampled", "composed"],
)
def test_chord_gap_covers_the_smooth_curve_and_shrinks_with_more_points(wrap):
    smooth, coarse, fine = wrap(GaussianClaim(mu=1)), wrap(gaussian_points(11)), wrap(gaussian_points(1001))
    excess = coarse.tradeoff(ALPHA) - smooth.tradeoff(ALPHA)
    assert excess.max() > 0.01
    assert (coarse.chord_gap(ALPHA) >= excess - 1e-5).all()
    assert fine.chord_gap(0.2505) < coarse.chord_gap(0.2505) / 20
    assert not smooth.chord_gap(ALPHA).any()


def test_chord_gap_is_zero_at_the_points_and_between_points_in_line():
    claim = CurveClaim(alpha=[0, 0.1, 0.2, 1], beta=[1, 0.7, 0.4, 0])
    assert claim.chord_gap([0, 0.05, 0.15, 0.2, 1]) == pytest.approx(0, abs=1e-15)
    assert claim.chord_gap(0.6) == pytest.approx(0.2)
