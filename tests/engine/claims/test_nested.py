from functools import reduce

import numpy as np
import pytest
from dp_accounting.pld import privacy_loss_distribution as pld
from hypothesis import given, settings
from hypothesis import strategies as st
from riskcal.analysis import get_beta_from_pld
from scipy.stats import binom, norm

from fdp_engine.claims import (
    CompositionClaim,
    CurveClaim,
    DPClaim,
    DPSGDClaim,
    GaussianClaim,
    LaplaceClaim,
    RDPClaim,
    SubsampledClaim,
    ZCDPClaim,
    convolution,
)
from fdp_engine.curves.hull import symmetrize
from tests.engine.claims import literal
from tests.engine.claims.strategies import ALPHA

EVEN = np.linspace(0.002, 0.998, 84)
# Lopsided, with an outcome that only P has and another that only Q has.
LOPSIDED = np.array([0.1, 0.6, 0.28, 0.02, 0]), np.array([0, 0.3, 0.29, 0.4, 0.01])


def claim_of(pair):
    alpha, beta = literal.neyman_pearson(*pair)
    return CurveClaim(alpha=alpha, beta=beta)


def product(*pairs):
    return tuple(reduce(np.kron, laws) for laws in zip(*pairs, strict=True))


def subsampled(pair, rate):
    return pair[0], rate * pair[1] + (1 - rate) * pair[0]


def symmetrized(pair):
    alpha, beta = symmetrize(*literal.neyman_pearson(*pair))
    return np.append(np.diff(alpha), 0), np.append(-np.diff(beta), 1 - beta[0])


@pytest.mark.parametrize("rate", [0, 1e-4, 0.5, 1])
def test_subsampling_a_discrete_pair(rate):
    base, truth = claim_of(LOPSIDED), subsampled(LOPSIDED, rate)
    one_way = SubsampledClaim(base=base, rate=rate, symmetric=False)
    literal.assert_just_below(one_way, literal.discrete(*truth), 1e-14)
    literal.assert_just_below(
        SubsampledClaim(base=base, rate=rate), literal.discrete(*symmetrized(truth)), 1e-6
    )


def test_subsampled_gaussian_is_the_envelope_of_the_mixture_and_its_inverse():
    thresholds = np.linspace(-9, 12, 400_001)
    corners = symmetrize(norm.sf(thresholds), (norm.cdf(thresholds) + norm.cdf(thresholds - 1)) / 2)
    claim = SubsampledClaim(base=GaussianClaim(mu=1), rate=0.5)
    literal.assert_just_below(claim, np.interp(ALPHA, *corners), 1e-6)


@pytest.mark.parametrize(
    ("epsilon", "times"), [(0, 5), (1e-3, 100_000), (0.1, 100), (1, 2), (1, 30), (20, 3)]
)
def test_composing_pure_dp_gives_a_pair_of_binomials(epsilon, times):
    p = binom.pmf(np.arange(times + 1), times, 1 / (1 + np.exp(epsilon)))
    claim = CompositionClaim(claims=[DPClaim(epsilon=epsilon)], times=times)
    literal.assert_just_below(claim, literal.discrete(p, p[::-1]), 1e-6)


def test_composing_lopsided_members_keeps_their_order():
    pair = literal.randomized_response(0.7, 1e-3)
    claim = CompositionClaim(claims=[claim_of(LOPSIDED), DPClaim(epsilon=0.7, delta=1e-3)], times=2)
    p, q = product(LOPSIDED, pair, LOPSIDED, pair)
    literal.assert_just_below(claim, literal.discrete(p, q), 2e-5)
    assert np.abs(claim.tradeoff(ALPHA) - literal.discrete(q, p)).max() > 0.05


@pytest.mark.parametrize("symmetric", [False, True])
def test_nested_claims(symmetric):
    inner = CompositionClaim(claims=[claim_of(LOPSIDED)], times=2)
    middle = SubsampledClaim(base=inner, rate=0.3, symmetric=symmetric)
    claim = CompositionClaim(claims=[CompositionClaim(claims=[middle], times=2), DPClaim(epsilon=0.2)])
    pair = subsampled(product(LOPSIDED, LOPSIDED), 0.3)
    pair = symmetrized(pair) if symmetric else pair
    literal.assert_just_below(
        claim, literal.discrete(*product(pair, pair, literal.randomized_response(0.2))), 2e-5
    )


# Whole weights, so that every sum is exact: each law shares 2¹⁶ parts among three outcomes.
laws = st.lists(st.integers(0, 2**16), min_size=2, max_size=2).map(
    lambda cuts: np.diff([0, *sorted(cuts), 2**16]) / 2**16
)
pairs = st.tuples(laws, laws)


@settings(derandomize=True, deadline=None, database=None, max_examples=60)
@given(pairs, pairs, st.floats(0, 1), st.booleans(), st.integers(1, 3))
def test_any_discrete_pairs_compose_to_just_below_their_product(first, second, rate, symmetric, times):
    member = SubsampledClaim(base=claim_of(second), rate=rate, symmetric=symmetric)
    pair = symmetrized(subsampled(second, rate)) if symmetric else subsampled(second, rate)
    claim = CompositionClaim(claims=[claim_of(first), member], times=times)
    alpha = ALPHA[ALPHA > 1e-12]
    literal.assert_just_below(claim, literal.discrete(*product(*[first, pair] * times), alpha), 2e-4, alpha)


def test_a_vacuous_member_makes_the_composition_vacuous():
    for member in (DPClaim(epsilon=0, delta=1), DPClaim(epsilon=1000), GaussianClaim(mu=1e300)):
        assert not CompositionClaim(claims=[member, LaplaceClaim(epsilon=1)]).tradeoff(ALPHA[4:]).any()


def test_gaussian_members_add_in_squares():
    claim = CompositionClaim(claims=[GaussianClaim(mu=0.3), GaussianClaim(mu=0.4)], times=4)
    literal.assert_just_below(claim, literal.gaussian(1), 1e-6)


def test_renyi_members_add_their_bounds():
    zcdp = CompositionClaim(claims=[ZCDPClaim(rho=0.125)], times=4)
    assert zcdp.tradeoff(ALPHA) == pytest.approx(ZCDPClaim(rho=0.5).tradeoff(ALPHA), abs=1e-12)
    rdp = CompositionClaim(claims=[RDPClaim(orders=[2, 4], epsilons=[0.01, 0.02])], times=100)
    assert (rdp.tradeoff(ALPHA) >= RDPClaim(orders=[2, 4], epsilons=[1, 2]).tradeoff(ALPHA) - 1e-12).all()
    assert (rdp.tradeoff(ALPHA) <= literal.gaussian(1) + 1e-15).all()


def test_renyi_members_too_many_for_their_product_still_add_up():
    orders, rhos = np.linspace(1.1, 64, 150), np.linspace(0.001, 0.009, 100)
    claim = CompositionClaim(claims=[RDPClaim(orders=orders, epsilons=rho * orders) for rho in rhos])
    total = RDPClaim(orders=orders, epsilons=rhos.sum() * orders)
    assert claim.tradeoff(EVEN) == pytest.approx(total.tradeoff(EVEN), abs=1e-6)


def test_a_rare_large_loss_does_not_blur_the_other_members():
    rare = CompositionClaim(claims=[SubsampledClaim(base=GaussianClaim(mu=15), rate=1e-9)], times=1000)
    claim = CompositionClaim(claims=[GaussianClaim(mu=1), rare])
    literal.assert_just_below(claim, literal.gaussian(1, EVEN), 5e-6, EVEN)


@pytest.mark.parametrize(("sigma", "rate"), [(1e-9, 1e-12), (0.06, 1e-16), (0.06, 1e-12)])
def test_rare_losses_keep_the_grid_bounded(sigma, rate, monkeypatch):
    convolve, sizes = convolution._convolve, []

    def recorded(members, spacing, first, cells):
        sizes.append(cells)
        return convolve(members, spacing, first, cells)

    monkeypatch.setattr(convolution, "_convolve", recorded)
    claim = DPSGDClaim(noise_multiplier=sigma, sample_rate=rate, steps=10**7)
    assert claim.tradeoff(EVEN) == pytest.approx(1 - EVEN - rate * 10**7, abs=1e-5)
    assert max(sizes) < 1.3 * 2**20


def test_renyi_members_of_a_high_order_compose_like_pure_dp():
    rdp = CompositionClaim(claims=[RDPClaim(orders=[1e9], epsilons=[0.1])], times=100)
    pure = CompositionClaim(claims=[DPClaim(epsilon=0.1)], times=100)
    assert rdp.tradeoff(ALPHA) == pytest.approx(pure.tradeoff(ALPHA), abs=1e-3)


def test_mixed_members_agree_with_riskcal():
    claim = CompositionClaim(claims=[LaplaceClaim(epsilon=0.4), GaussianClaim(mu=0.5)], times=3)
    losses = pld.from_laplace_mechanism(2.5).compose(pld.from_gaussian_mechanism(2)).self_compose(3)
    assert claim.tradeoff(EVEN) == pytest.approx(get_beta_from_pld(losses, EVEN), abs=2e-5)


@pytest.mark.parametrize(
    ("sigma", "rate", "steps"), [(1.1, 256 / 60_000, 14_000), (0.7, 0.01, 500), (1, 0.5, 50), (2, 0.3, 1)]
)
@pytest.mark.slow
def test_dpsgd_agrees_with_riskcal_and_dp_accounting(sigma, rate, steps):
    losses = pld.from_gaussian_mechanism(sigma, sampling_prob=rate).self_compose(steps)
    claim = DPSGDClaim(noise_multiplier=sigma, sample_rate=rate, steps=steps)
    # Over thousands of steps, riskcal's own rounding shifts its curve by more than 10⁻⁴.
    assert claim.tradeoff(EVEN) == pytest.approx(get_beta_from_pld(losses, EVEN), abs=1e-4 + 5e-8 * steps)
    epsilon = np.linspace(0, losses.get_epsilon_for_delta(1e-6), 9)
    assert claim.delta_at(np.exp(epsilon)) == pytest.approx(losses.get_delta_for_epsilon(epsilon), rel=2e-3)


@pytest.mark.parametrize(("mu", "steps", "tolerance"), [(1, 100, 2e-6), (6, 10**4, 5e-5), (1, 10**7, 3e-4)])
def test_dpsgd_on_full_batches_is_gaussian(mu, steps, tolerance):
    claim = DPSGDClaim(noise_multiplier=np.sqrt(steps) / mu, sample_rate=1, steps=steps)
    literal.assert_just_below(claim, literal.gaussian(mu), tolerance)
    assert claim.tradeoff(0) > 1 - 1e-14 * steps - 1e-12


def test_dpsgd_without_noise_leaks_the_record_whenever_it_is_sampled():
    claim = DPSGDClaim(noise_multiplier=1e-9, sample_rate=0.01, steps=20)
    literal.assert_just_below(claim, DPClaim(epsilon=0, delta=1 - 0.99**20).tradeoff(ALPHA), 1e-6)
