import numpy as np
import pytest
from riskcal.analysis import get_beta_from_adp, get_beta_from_gdp
from scipy.stats import laplace, norm

from fdp_engine.claims import DPClaim, GaussianClaim, LaplaceClaim
from tests.engine.claims import literal
from tests.engine.claims.strategies import ALPHA

EVEN = np.linspace(0, 1, 101)


@pytest.mark.parametrize("mu", [0, 1e-6, 0.5, 1, 8, 60])
def test_gdp(mu):
    claim = GaussianClaim(mu=mu)
    literal.assert_just_below(claim, literal.gaussian(mu), 1e-14)
    assert claim.tradeoff(EVEN) == pytest.approx(get_beta_from_gdp(mu, EVEN), abs=1e-12)


def test_gdp_profile_is_balle_and_wangs():
    epsilon = np.linspace(-3, 6, 19)
    delta = norm.cdf(-epsilon / 2 + 1) - np.exp(epsilon) * norm.cdf(-epsilon / 2 - 1)
    assert GaussianClaim(mu=2).delta_at(np.exp(epsilon)) == pytest.approx(delta, abs=1e-13)


@pytest.mark.parametrize(("epsilon", "delta"), [(0, 0), (0, 0.1), (1, 1e-5), (1, 1e-18), (50, 0), (3, 1)])
def test_dp(epsilon, delta):
    claim = DPClaim(epsilon=epsilon, delta=delta)
    literal.assert_just_below(claim, literal.discrete(*literal.randomized_response(epsilon, delta)), 1e-14)
    assert claim.tradeoff(EVEN) == pytest.approx(get_beta_from_adp(epsilon, delta, EVEN), abs=1e-12)
    assert delta <= claim.delta_at(np.exp(epsilon)) <= delta + 1e-13


@pytest.mark.parametrize("epsilon", [0, 0.3, 1, 50])
def test_laplace(epsilon):
    literal.assert_just_below(LaplaceClaim(epsilon=epsilon), laplace.cdf(laplace.isf(ALPHA) - epsilon), 1e-14)


@pytest.mark.parametrize("kind", [DPClaim, LaplaceClaim])
@pytest.mark.parametrize("epsilon", [800, 1e300])
def test_an_epsilon_whose_exponential_overflows_promises_nothing(kind, epsilon):
    assert kind(epsilon=epsilon).tradeoff([0, 1e-300, 0.5]) == pytest.approx([1, 0, 0], rel=0, abs=1e-48)
    assert kind(epsilon=epsilon).delta_at(1e100) == 1


@pytest.mark.parametrize("kind", [DPClaim, LaplaceClaim])
def test_a_tiny_alpha_offsets_an_exponential_that_overflows(kind):
    assert kind(epsilon=710).tradeoff(1e-310) == pytest.approx(1 - np.exp(710 + np.log(1e-310)))


def test_descriptions():
    assert DPClaim(epsilon=1, delta=1e-5).describe() == "(ε = 1, δ = 1e-05)-DP"
    assert DPClaim(epsilon=1).describe() == "(ε = 1)-DP"
    assert GaussianClaim(mu=0.5).describe() == "Gaussian DP with μ = 0.5"
