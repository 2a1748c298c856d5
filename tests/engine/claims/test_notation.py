import pytest

import fdp_engine as fdp


def test_a_claim_may_be_text_wherever_python_takes_one():
    claim = fdp.DPClaim(epsilon=1, delta=1e-6)
    assert fdp.parse_claim("dp:epsilon=1, delta=1e-6") == claim
    assert fdp.parse_claim('{"type": "dp", "epsilon": 1, "delta": 1e-6}') == claim
    nested = fdp.parse_claim({"type": "composition", "claims": ["gdp:mu=3", "gdp:mu=4"]})
    assert nested.tradeoff(0.01) == pytest.approx(fdp.GaussianClaim(mu=5).tradeoff(0.01), abs=1e-4)
    assert fdp.audit([0] * 500, [1] * 500, "dp:epsilon=1", seed=0).verdict == "violation"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("dp:epsilon=1,epsilon=2", "claim.epsilon: is given twice"),
        ("dp:1", "claim: write key=value pairs"),
        ("dp:eps=1", "claim.eps: Unknown field"),
        ("epsilon=1", 'or "dp:epsilon=1"'),
    ],
)
def test_faulty_text_names_the_cause(text, message):
    with pytest.raises(fdp.InputError, match=message):
        fdp.parse_claim(text)
