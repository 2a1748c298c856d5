"""The fast algorithms against slow, literal versions of the paper's formulas."""

import numpy as np
import pytest
from scipy import optimize, stats
from sklearn.linear_model import LogisticRegression
from sklearn.neighbors import KernelDensity, KNeighborsClassifier

import fdp_engine as fdp
from fdp_engine.curves.gaussian_fit import fit_gaussian, gaussian_epsilon
from fdp_engine.mechanisms import D_PRIME, D, Gaussian, ToySGD
from fdp_engine.paper.bandwidth import sheather_jones
from fdp_engine.paper.knn import LineVote, SpaceVote


def gaussians(n, *width):
    rng = np.random.default_rng(0)
    return rng.normal(0, 1, (n, *width)), rng.normal(np.prod(width) ** -0.5, 1, (n, *width))


def literal_sheather_jones(x):
    n, gaps = len(x), x[:, None] - x
    scale = min(x.std(ddof=1), stats.iqr(x) / 1.349)

    def derivative_sum(order, width):
        hermite = np.polynomial.hermite_e.HermiteE.basis(order)(gaps / width)
        return np.sum(hermite * stats.norm.pdf(gaps / width)) / (n * (n - 1) * width ** (order + 1))

    ratio = derivative_sum(4, 1.24 * scale * n ** (-1 / 7)) / -derivative_sum(6, 1.23 * scale * n ** (-1 / 9))

    def equation(h):
        return (
            2 * np.sqrt(np.pi) * n * derivative_sum(4, 1.357 * ratio ** (1 / 7) * h ** (5 / 7))
        ) ** -0.2 - h

    return optimize.brentq(equation, 0.01 * scale, 2 * scale)


@pytest.mark.parametrize("law", [stats.norm, stats.laplace, stats.expon, stats.dgamma(4)])
def test_bandwidth_matches_the_literal_formula(law):
    x = law.rvs(size=300, random_state=1)
    assert sheather_jones(x) == pytest.approx(literal_sheather_jones(x), rel=2e-3)


def test_plrt_matches_numerical_integration():
    d, d_prime = gaussians(300)
    grid, eta, h = np.linspace(-7, 8, 6000), np.array([0.0, 0.3, 1.0, 2.0, 6.0]), 0.1
    p, q = (stats.norm.pdf(grid[:, None], x, sheather_jones(x)).mean(axis=1) for x in (d, d_prime))
    rejected = np.mean([q > (eta[:, None] + u) * p for u in (np.arange(200) - 99.5) / 200 * h], axis=0)
    curve = fdp.plrt_curve(d, d_prime, eta=eta, h=h)
    assert curve.alpha == pytest.approx(rejected @ p / p.sum(), abs=2e-3)
    assert curve.beta == pytest.approx(1 - rejected @ q / q.sum(), abs=2e-3)


def test_plrt_is_accurate_in_any_unit_and_at_any_offset():
    d, d_prime = gaussians(100_000)
    alpha = np.linspace(0.005, 0.995, 991)
    truth = fdp.GaussianClaim(mu=1).tradeoff(alpha)
    errors = [
        np.abs(fdp.plrt_curve(d * scale + offset, d_prime * scale + offset).tradeoff(alpha) - truth).max()
        for scale, offset in [(1, 0), (1e-6, 0), (1, 1e9), (1e300, 0)]
    ]
    assert errors[0] < 0.01
    assert errors == pytest.approx([errors[0]] * 4, abs=1e-6)


@pytest.mark.parametrize("density", [stats.gaussian_kde, KernelDensity(bandwidth=0.25)])
def test_the_density_estimator_can_be_replaced(density):
    d, d_prime = gaussians(1500)
    own = fdp.plrt_curve(d, d_prime, density=density)
    assert own.tradeoff(0.3085) == pytest.approx(0.3085, abs=0.04)
    assert not np.allclose(own.alpha, fdp.plrt_curve(d, d_prime).alpha, atol=1e-4)
    for method in ("exact", "baybox", "sequential"):
        result = fdp.audit(d, d_prime, {"type": "gdp", "mu": 0.2}, method=method, density=density, seed=0)
        assert result.verdict == "violation"


@pytest.mark.parametrize("method", ["exact", "baybox", "sequential"])
def test_the_classifier_can_be_replaced(method):
    d, d_prime = gaussians(3000, 3)
    result = fdp.audit(
        d, d_prime, {"type": "gdp", "mu": 0.3}, method=method, classifier=LogisticRegression(), seed=0
    )
    assert result.verdict == "violation"
    assert "LogisticRegression" in result.witness.event


@pytest.mark.parametrize("k", [1, 7, 45])
@pytest.mark.parametrize("width", [1, 3])
def test_the_vote_matches_scikit_learn(k, width):
    d, d_prime = gaussians(700, width)
    d_prime, points = d_prime[:400], np.random.default_rng(1).normal(0, 2, (500, width))
    theirs = KNeighborsClassifier(k).fit(np.concatenate([d, d_prime]), np.repeat([0, 1], [700, 400]))
    if width == 1:
        ours = LineVote.fit(d[:, 0], d_prime[:, 0], k)(points[:, 0])
    else:
        ours = SpaceVote(d, d_prime, k, np.random.default_rng(0))(points)
    assert ours == pytest.approx(theirs.predict_proba(points)[:, 1])


def test_tied_points_favour_neither_side():
    values = np.repeat([0.0, 1.0, 2.0], 100)
    assert LineVote.fit(values, values, 15)(np.array([-1.0, 0.0, 1.0, 2.0])) == pytest.approx(0.5)


def test_baybox_lands_on_the_point_of_its_threshold():
    boxes = fdp.baybox_point(*gaussians(400_000), eta=[2.0, 1.0, 0.5], seed=0)
    points = [(box.alpha, box.beta) for box in boxes]
    assert np.abs(np.subtract(points, [(0.1164, 0.5766), (0.3085, 0.3085), (0.5766, 0.1164)])).max() < 0.02
    assert boxes[0].alpha_high - boxes[0].alpha == pytest.approx(np.sqrt(np.log(4 / 0.05) / (2 * 200_000)))


def test_baybox_works_on_vectors():
    box = fdp.baybox_point(*gaussians(8000, 3), eta=1.0, seed=0)
    assert (box.alpha, box.beta) == pytest.approx((0.3085, 0.3085), abs=0.04)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("mechanism", "claim", "verdict"),
    [
        (Gaussian(), fdp.GaussianClaim(mu=0.5), "violation"),
        (Gaussian(), fdp.GaussianClaim(mu=1), "no_violation"),
        (ToySGD(steps=10), ToySGD(steps=5).claim, "violation"),
        (ToySGD(steps=10), ToySGD(steps=10).claim, "no_violation"),
    ],
)
def test_the_papers_audits(mechanism, claim, verdict, seed):
    sizes = {"n1": 10_000, "n2": 10_000}
    result = fdp.audit_mechanism(
        mechanism.seeded(seed), claim, pairs=[(D, D_PRIME)], method="baybox", seed=seed, **sizes
    )
    assert result.verdict == verdict
    assert (result.samples.d, result.witness.d.n) == (30_000, 10_000)
    assert (result.box.beta_high < claim.tradeoff(result.box.alpha_high)) == (verdict == "violation")


def test_the_gaussian_fit_recovers_mu_and_epsilon():
    alpha = fdp.alpha_grid()
    fit = fit_gaussian(alpha, fdp.GaussianClaim(mu=1).tradeoff(alpha), 1e-5)
    assert (fit.mu, fit.epsilon) == pytest.approx((1.0, 4.3772), abs=1e-3)
    assert fdp.GaussianClaim(mu=3).delta_at(np.exp(gaussian_epsilon(3, 1e-9))) == pytest.approx(
        1e-9, rel=1e-3
    )


def test_symmetrisation_is_the_envelope_of_the_curve_and_its_inverse():
    corners = fdp.symmetrize([0.1], [0.4])
    assert np.transpose(corners).tolist() == [[0, 1], [0.1, 0.4], [0.4, 0.1], [1, 0]]
    rng = np.random.default_rng(0)
    curves = fdp.estimate(rng.normal(0, 1, 5000), rng.normal(0, 3, 5000), symmetrize=True, seed=0).curves
    there = np.interp([0.05, 0.2], curves.alpha, curves.estimate)
    assert np.interp(there, curves.alpha, curves.estimate) == pytest.approx([0.05, 0.2], abs=2e-3)
