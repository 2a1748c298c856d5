import numpy as np
import pytest
from riskcal.analysis import get_beta_from_rdp, get_beta_from_zcdp
from scipy.special import rel_entr

from fdp_engine.claims import DPClaim, RDPClaim, ZCDPClaim
from tests.engine.claims import literal
from tests.engine.claims.strategies import ALPHA

INNER = ALPHA[(ALPHA > 1e-40) & (ALPHA < 1)]
EVEN = np.linspace(0.01, 0.99, 25)


def renyi(order, p, q):
    """Between two coins, each given as the chances of both its faces."""
    if order < 1 + 1e-8:
        return rel_entr(p, q).sum(axis=0)
    return np.logaddexp(*(order * np.log(p) + (1 - order) * np.log(q))) / (order - 1)


def lowest_beta(orders, epsilons, alpha=INNER):
    """By bisection, the least β at which the two coins meet every bound in both directions."""
    low, high = np.zeros_like(alpha), 1 - alpha
    for _ in range(55):
        beta = (low + high) / 2
        p, q = np.array([alpha, 1 - alpha]), np.array([1 - beta, beta])
        allowed = np.all(
            [np.maximum(renyi(a, p, q), renyi(a, q, p)) <= e for a, e in zip(orders, epsilons, strict=True)],
            axis=0,
        )
        low, high = np.where(allowed, low, beta), np.where(allowed, beta, high)
    return high


@pytest.mark.filterwarnings("ignore:divide by zero")
@pytest.mark.parametrize(
    ("orders", "epsilons"),
    [
        ([2], [1]),
        ([1.5], [0.001]),
        ([1.001], [0.5]),
        ([1 + 1e-12], [0.5]),
        ([32], [50]),
        ([1e6], [1]),
        ([1.5, 2, 8, 64], [0.1, 0.15, 0.9, 3]),
    ],
)
def test_rdp_is_all_that_the_bounds_imply(orders, epsilons):
    claim = RDPClaim(orders=orders, epsilons=epsilons)
    literal.assert_just_below(claim, lowest_beta(orders, epsilons), 5e-5, INNER, rounding=1e-11)


@pytest.mark.filterwarnings("ignore:divide by zero")
@pytest.mark.parametrize("rho", [1e-4, 0.05, 0.5, 10])
@pytest.mark.slow
def test_zcdp_is_all_that_every_order_implies(rho):
    claim = ZCDPClaim(rho=rho)
    orders = np.append(1, 1 + np.geomspace(1e-3, 1e4, 1000))
    # Finitely many orders imply a little less than all of them.
    literal.assert_just_below(claim, lowest_beta(orders, rho * orders), 2e-5, INNER, rounding=5e-5)
    # The Gaussian mechanism and randomised response meet zCDP, so it can promise no more than they give.
    assert (claim.tradeoff(ALPHA) <= literal.gaussian(np.sqrt(2 * rho)) + 1e-15).all()
    assert (claim.tradeoff(ALPHA) <= DPClaim(epsilon=np.sqrt(2 * rho)).tradeoff(ALPHA) + 1e-15).all()


def test_agrees_with_riskcal():
    rdp, zcdp = RDPClaim(orders=[3], epsilons=[0.7]), ZCDPClaim(rho=0.5)
    assert rdp.tradeoff(EVEN) == pytest.approx(get_beta_from_rdp(0.7, EVEN, 3), abs=1e-5)
    assert zcdp.tradeoff(EVEN) == pytest.approx(get_beta_from_zcdp(0.5, EVEN), abs=2e-5)


def test_zcdp_does_not_imply_gaussian_dp():
    assert ZCDPClaim(rho=0.5).tradeoff(0.1) < literal.gaussian(1, 0.1) - 0.09


@pytest.mark.parametrize("claim", [ZCDPClaim(rho=0), RDPClaim(orders=[2, 3], epsilons=[0, 1])])
def test_no_divergence_is_perfect_privacy(claim):
    assert claim.tradeoff(ALPHA) == pytest.approx(1 - ALPHA, abs=1e-15)
