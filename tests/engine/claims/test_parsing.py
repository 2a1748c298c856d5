import subprocess
import sys

import numpy as np
import pytest
from pydantic import BaseModel, ValidationError

from fdp_engine.claims import Claim, DPSGDClaim, GaussianClaim, parse_claim
from fdp_engine.models.errors import InputError

GDP = {"type": "gdp", "mu": 1}
DPSGD = {"type": "dpsgd", "noise_multiplier": 1.1, "sample_rate": 0.01, "steps": 10_000}
TOY_SGD = {"type": "toy_sgd", "steps": 10, "learning_rate": 0.2, "sigma": 0.2, "batch_size": 5, "records": 10}


def composition(claims, times=1):
    return {"type": "composition", "claims": claims, "times": times}


def nested(depth):
    claim = GDP
    for _ in range(depth - 1):
        claim = {"type": "subsampled", "base": claim, "rate": 0.9}
    return claim


@pytest.mark.parametrize(
    ("document", "message"),
    [
        ("gdp", "^claim: Input should be a claim"),
        ({"mu": 1}, "^claim.type: Input should be one of gdp, dp, laplace"),
        ({"type": ["gdp"]}, "^claim.type: "),
        (
            {"type": "dp", "epsilon": 1, "detla": 0.1},
            "^claim.detla: Unknown field: a dp claim has epsilon, delta$",
        ),
        ({"type": "dp"}, "^claim.epsilon: Field required"),
        ({"type": "dp", "epsilon": 1, "delta": 2}, "^claim.delta: .*equal to 1, but is 2$"),
        (GDP | {"mu": "1"}, "^claim.mu: Input should be a valid number$"),
        (GDP | {"mu": True}, "^claim.mu: Input should be a valid number$"),
        (GDP | {"mu": np.True_}, "^claim.mu: Input should be a valid number$"),
        (GDP | {"mu": float("nan")}, "^claim.mu: .*finite"),
        (GDP | {"mu": float("inf")}, "^claim.mu: .*finite"),
        (GDP | {"mu": 10**400}, "^claim.mu: "),
        (DPSGD | {"steps": 1.5}, "^claim.steps: .*integer"),
        (DPSGD | {"steps": True}, "^claim.steps: .*integer"),
        (DPSGD | {"steps": 10**5000}, "^claim.steps: .*less than"),
        (DPSGD | {"noise_multiplier": 0}, "^claim.noise_multiplier: .*greater than 0"),
        (TOY_SGD | {"batch_size": 11}, "^claim: batch_size must be at most records"),
        ({"type": "rdp", "orders": [2, 1], "epsilons": [1, 1]}, "^claim.orders.1: .*greater than 1"),
        ({"type": "rdp", "orders": [2, 3], "epsilons": [1]}, "one epsilon per order"),
        ({"type": "rdp", "orders": 2, "epsilons": [1]}, "^claim.orders: Input should be a list$"),
        (composition([]), "^claim.claims: List should have at least 1 item"),
        (
            composition([GDP, nested(2) | {"base": GDP | {"mu": -1}}]),
            r"^claim.claims.1.base.mu: [^;]*but is -1$",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_fault_is_named_with_its_field(document, message):
    with pytest.raises(InputError, match=message):
        parse_claim(document)


@pytest.mark.parametrize(
    ("document", "message"),
    [
        (nested(9), "^claim: is nested more than 8"),
        (nested(5000), "^claim: is nested more than 8"),
        (composition([composition([composition([GDP] * 1000)] * 1000)] * 1000), "more than 1,000 claims"),
        (composition([DPSGD], times=1001), "at most 10,000,000"),
        (composition([DPSGD | {"steps": steps} for steps in range(1, 100)]), "allowed work"),
        (TOY_SGD | {"steps": 10**6}, "less than or equal to 10000"),
        ({"type": "curve", "alpha": [0] * 10**6, "beta": [0] * 10**6}, "at most 20000 items"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_claim_too_costly_to_evaluate_is_refused(document, message):
    with pytest.raises(InputError, match=message):
        parse_claim(document)


def test_a_claim_that_holds_itself_is_refused():
    claim = nested(2)
    claim["base"] = claim
    with pytest.raises(InputError, match="nested more than"):
        parse_claim(claim)


@pytest.mark.parametrize(
    "document",
    [
        nested(8),
        composition([DPSGD] * 1000),
        composition([GDP | {"mu": index / 1e5} for index in range(1000)]),
        composition([{"type": "laplace", "epsilon": index / 1e3} for index in range(100)]),
        DPSGD | {"steps": 10**6, "sample_rate": 1e-5, "noise_multiplier": 0.6},
    ],
)
def test_large_claims_of_real_use_are_evaluated(document):
    assert 0 <= parse_claim(document).tradeoff(1e-3) < 0.999


def test_numpy_numbers_and_whole_floats_are_numbers():
    claim = parse_claim(
        DPSGD | {"steps": 1e4, "noise_multiplier": np.float32(1.5), "sample_rate": np.int64(1)}
    )
    assert claim == DPSGDClaim(noise_multiplier=1.5, sample_rate=1, steps=10_000)


def test_a_typed_claim_passes_through_and_is_frozen():
    claim = GaussianClaim(mu=1)
    assert parse_claim(claim) is claim
    with pytest.raises(ValidationError):
        claim.mu = 2


class Request(BaseModel):
    claim: Claim | None = None


def test_as_a_field_of_another_model():
    request = Request(claim=composition([nested(2), DPSGD]))
    assert Request.model_validate_json(request.model_dump_json()) == request
    with pytest.raises(ValidationError) as raised:
        Request.model_validate_json('{"claim": {"type": "gdp", "mu": -1}}')
    assert [fault["loc"] for fault in raised.value.errors()] == [("claim", "mu")]


@pytest.mark.parametrize("mode", ["validation", "serialization"])
def test_the_json_schema_states_types_and_ranges(mode):
    definitions = Request.model_json_schema(mode=mode)["$defs"]
    assert definitions["DPClaim"]["properties"]["delta"].items() >= {"minimum": 0, "maximum": 1}.items()
    assert len(definitions["SubsampledClaim"]["properties"]["base"]["oneOf"]) == 10
    assert all("type" in definition["required"] for definition in definitions.values())


def test_evaluating_a_claim_imports_nothing_heavy():
    script = (
        f"import sys, fdp_engine.claims as c; c.parse_claim({DPSGD}).tradeoff(0.1); "
        "print({'scipy.stats', 'dp_accounting', 'sklearn'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"
