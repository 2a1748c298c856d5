"""Requests that record an audit run on the client: the quickest way to give a server a history."""

CURVES = {"alpha": [0, 0.5, 1], "estimate": [1, 0.2, 0]}


def recorded(outcome, caveat=None, **fields):
    """`outcome` is a verdict, `estimate` or `failed`."""
    if outcome == "failed":
        return {
            "source": {"type": "result", "error": {"code": "mechanism_failed", "message": "It raised."}}
        } | fields
    result = {
        "verdict": None if outcome == "estimate" else outcome,
        "summary": f"It ended in {outcome}.",
        "method": "sequential",
        "gamma": 0.01,
        "seed": 7,
        "engine_version": "0",
        "samples": {"d": 1000, "d_prime": 1000},
        "curves": CURVES,
        "bounds": {"mu_lower": 0.4, "epsilon_lower": 1.5 if outcome == "violation" else 0.7, "delta": 1e-5},
        "caveat": caveat and {"message": caveat, "verdict_without": "no_violation"},
        "warnings": [caveat] if caveat else [],
    }
    claim = None if outcome == "estimate" else {"type": "dp", "epsilon": 1}
    return {"source": {"type": "result", "result": result}, "claim": claim} | fields


def record(client, outcome, **fields):
    """The recorded audit's id."""
    reply = client.post("/v1/audits", json=recorded(outcome, **fields))
    assert reply.status_code == 201, reply.text
    return reply.json()["id"]
