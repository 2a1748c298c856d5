"""What holds for every claim, however odd its numbers."""

import json

import numpy as np
import pytest
from hypothesis import HealthCheck, given, reject, settings

from fdp_engine.claims import parse_claim
from fdp_engine.models.errors import InputError
from tests.engine.claims.strategies import ALPHA, ETA, claims, damaged_claims, json_values

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
quick = settings(derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck))


def check_curve_and_profile(claim):
    beta = claim.tradeoff(ALPHA)
    assert ((beta >= 0) & (beta <= 1 - ALPHA)).all()
    assert (np.diff(beta) <= 1e-14).all()
    share = np.diff(ALPHA)[:-1] / (ALPHA[2:] - ALPHA[:-2])
    assert (beta[1:-1] <= (1 - share) * beta[:-2] + share * beta[2:] + 1e-14).all()

    delta = claim.delta_at(ETA)
    assert (delta >= (1 - beta - ETA[:, None] * ALPHA).max(axis=1)).all()
    assert (delta <= 1).all()


@settings(quick, max_examples=120)
@given(claims)
def test_every_claim_is_a_tradeoff_function_that_delta_dominates(document):
    try:
        claim = parse_claim(document)
    except InputError as error:
        if "can be accounted for" in str(error):
            reject()
        raise
    check_curve_and_profile(claim)
    gap = claim.chord_gap(ALPHA)
    assert ((gap >= 0) & (gap <= claim.tradeoff(ALPHA) + 1e-15)).all()
    assert parse_claim(json.loads(claim.model_dump_json())) == claim


@settings(quick, max_examples=500)
@given(damaged_claims() | json_values)
def test_the_parser_gives_a_claim_or_an_input_error(document):
    try:
        text = parse_claim(document).describe()
    except InputError as error:
        text = str(error)
    assert 0 < len(text.encode()) < 5000


@pytest.mark.parametrize(
    "document",
    [
        {"type": "gdp", "mu": 1.5},
        {"type": "dp", "epsilon": 1, "delta": 0.01},
        {"type": "laplace", "epsilon": 2},
        {"type": "curve", "alpha": [0, 0.1, 0.7], "beta": [0.9, 0.3, 0]},
        {"type": "subsampled", "base": {"type": "laplace", "epsilon": 2}, "rate": 0.3, "symmetric": False},
        {"type": "subsampled", "base": {"type": "gdp", "mu": 2}, "rate": 0.3},
        {"type": "toy_sgd", "steps": 5, "learning_rate": 0.2, "sigma": 0.2, "batch_size": 5, "records": 10},
        {"type": "zcdp", "rho": 0.3},
        {"type": "rdp", "orders": [2, 8], "epsilons": [0.4, 1]},
        {"type": "dpsgd", "noise_multiplier": 1, "sample_rate": 0.05, "steps": 300},
        {"type": "composition", "claims": [{"type": "dp", "epsilon": 0.3, "delta": 1e-3}], "times": 9},
    ],
    ids=lambda document: document["type"],
)
def test_delta_is_no_larger_than_the_curve_needs(document):
    claim = parse_claim(document)
    alpha, eta = np.linspace(0, 1, 200_001), np.geomspace(0.05, 20, 41)
    power = 1 - claim.tradeoff(alpha)
    needed = np.array([(power - slope * alpha).max() for slope in eta])
    assert (claim.delta_at(eta) >= needed).all()
    assert (claim.delta_at(eta) <= needed + eta * alpha[1] + 1e-12).all()


@pytest.mark.parametrize("method", ["tradeoff", "delta_at", "chord_gap"])
@pytest.mark.parametrize("document", [{"type": "gdp", "mu": 1}, {"type": "zcdp", "rho": 1}])
def test_results_take_the_shape_of_their_argument(document, method):
    evaluate = getattr(parse_claim(document), method)
    assert type(evaluate(0.3)) is float
    assert evaluate([[0.1, 0.3]]).tolist() == [[evaluate(0.1), evaluate(0.3)]]
    assert evaluate([]).shape == (0,)
    with pytest.raises(InputError, match="NaN"):
        evaluate(float("nan"))


def test_arguments_out_of_range():
    claim = parse_claim({"type": "dp", "epsilon": 1, "delta": 0.1})
    assert claim.tradeoff([-1, 2]).tolist() == [0.9, 0]
    assert claim.delta_at(np.inf) == pytest.approx(0.1)
    with pytest.raises(InputError, match="at least 0"):
        claim.delta_at(-1)
