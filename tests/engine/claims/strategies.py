"""Hypothesis strategies for claims, and the grids that curves are compared on."""

import numpy as np
from hypothesis import strategies as st

from fdp_engine.curves.hull import lower_hull

_TAIL = np.logspace(-15, -2, 53)
ALPHA = np.unique(np.concatenate([[1e-300, 1e-60, 1e-30], _TAIL, np.linspace(0, 1, 201), 1 - _TAIL]))
ETA = np.concatenate([[0, 1e-300, 1, 1e300], np.logspace(-25, 25, 101), np.exp(np.linspace(-3, 3, 121))])


def _claim(kind, **fields):
    return st.fixed_dictionaries({"type": st.just(kind), **fields})


def _curve(points):
    alpha, beta = lower_hull(*zip(*points, strict=True))
    return {"type": "curve", "alpha": alpha.tolist(), "beta": beta.tolist()}


def _rdp(bounds):
    return {"type": "rdp", "orders": list(bounds), "epsilons": list(bounds.values())}


_usual = st.floats(-3, 1).map(lambda power: 10**power)
_sizes = _usual | st.floats(0, 1000) | st.floats(0, allow_infinity=False)
_positive = _sizes.filter(bool)
_shares = st.floats(0, 1) | st.floats(-20, 0).map(lambda power: 10**power)
_orders = st.floats(1, 1e12, exclude_min=True) | _usual.map(lambda excess: 1 + 10 * excess)
_counts = st.integers(1, 20) | st.integers(1, 3000)

plain_claims = st.one_of(
    _claim("gdp", mu=_sizes),
    _claim("dp", epsilon=_sizes, delta=_shares),
    _claim("laplace", epsilon=_sizes),
    _claim("zcdp", rho=_sizes),
    st.lists(st.tuples(_shares, _shares), min_size=1, max_size=6).map(_curve),
    st.dictionaries(_orders, _sizes, min_size=1, max_size=4).map(_rdp),
    _claim("dpsgd", noise_multiplier=_positive, sample_rate=_shares, steps=_counts),
    _claim(
        "toy_sgd",
        steps=st.integers(1, 40),
        learning_rate=_shares.filter(bool),
        sigma=_positive,
        batch_size=st.integers(1, 10),
        records=st.integers(10, 10**6) | st.just(10),
    ),
)


def _nested(inner):
    return _claim("subsampled", base=inner, rate=_shares, symmetric=st.booleans()) | _claim(
        "composition", claims=st.lists(inner, min_size=1, max_size=3), times=st.integers(1, 3) | _counts
    )


claims = st.recursive(plain_claims, _nested, max_leaves=3)

_FIELDS = (
    "mu epsilon delta base rate symmetric steps learning_rate sigma batch_size records alpha beta rho orders "
    "epsilons noise_multiplier sample_rate claims times"
)
_TYPES = "gdp dp laplace subsampled toy_sgd curve zcdp rdp dpsgd composition"
_text = st.text(st.characters(), max_size=4) | st.sampled_from(_TYPES.split())
_scalars = st.none() | st.booleans() | st.integers() | st.just(10**400) | st.floats() | _shares | _text


def _containers(inner):
    keys = st.sampled_from(["type", *_FIELDS.split()]) | _text
    return st.lists(inner, max_size=4) | st.dictionaries(keys, inner, max_size=4)


json_values = st.recursive(_scalars, _containers, max_leaves=8)


@st.composite
def damaged_claims(draw):
    """A valid claim with one of its values, at any depth, replaced, removed or joined by another."""
    claim = node = draw(claims)
    while True:
        key = draw(st.sampled_from(list(node) if isinstance(node, dict) else range(len(node))))
        if not isinstance(node[key], dict | list) or draw(st.booleans()):
            break
        node = node[key]
    damage = draw(st.sampled_from(["replace", "replace", "remove", "add"]))
    if damage == "remove":
        del node[key]
    else:
        node[draw(_text) if damage == "add" and isinstance(node, dict) else key] = draw(json_values)
    return claim
