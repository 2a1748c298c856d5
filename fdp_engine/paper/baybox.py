"""The classifier of the BayBox estimator (Askin et al., Algorithm 1), trained on a thinned mixture."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fdp_engine.inference.split import LearningRows, require
from fdp_engine.models.errors import InputError
from fdp_engine.models.values import Bools, Floats
from fdp_engine.outputs.features import Features
from fdp_engine.outputs.words import Ruler, any_of, interval_phrases
from fdp_engine.paper.knn import LineVote, SpaceVote, default_k

_FEW_EDGES = 8  # Up to here, comparing with each edge is faster than a binary search.


@dataclass(frozen=True)
class Classifier:
    rejects: Callable[[Features], Bools]
    """Which outputs it assigns to D′."""
    describe: Callable[[Sequence[Features]], str]
    """That event in words which are exact for the given rows."""


def train_classifier(
    rows: LearningRows[Features],
    *,
    eta: float,
    rng: np.random.Generator,
    k: int | None = None,
    template: Any = None,
) -> Classifier:
    """Learns the test q/p > η by a k-NN vote, or by a copy of `template`. The rows' order must be random."""
    require(rows, LearningRows)
    n = min(len(rows.d), len(rows.d_prime))
    # The majority is D′ where q/η > p, so η > 1 thins Q and η < 1 thins P.
    d = rows.d[: rng.binomial(n, min(eta, 1.0))]
    d_prime = rows.d_prime[: rng.binomial(n, 1 / max(eta, 1.0))]
    k = k or default_k(n)
    majority = 0.5 + rng.choice([-1e-9, 1e-9])  # One coin settles every tied vote.

    if not len(d) or not len(d_prime):
        always = bool(len(d_prime))
        return Classifier(
            lambda x: np.full(len(x), always), lambda _: "any output" if always else "no output"
        )
    if template is not None:
        model = fit_classifier(template, d.matrix, d_prime.matrix, rng)
        words = f"{type(template).__name__} assigns the output to D′"
        return Classifier(lambda x: np.asarray(model.predict(x.matrix)) > 0, lambda _: words)
    if d.schema.is_scalar:
        line = LineVote.fit(d.numbers[:, 0], d_prime.numbers[:, 0], k)
        return _on_line(line.edges, line.shares > majority)
    vote = SpaceVote(d.matrix, d_prime.matrix, k, rng)
    words = f"a vote of the {k} nearest neighbours assigns the output to D′"
    return Classifier(lambda x: vote(x.matrix) > majority, lambda _: words)


def _on_line(edges: Floats, chosen: Bools) -> Classifier:
    """The vote changes sides at few of its edges, so only those are kept."""
    changes = np.flatnonzero(chosen[1:] != chosen[:-1])
    edges, chosen = edges[changes], chosen[np.append(0, changes + 1)]

    def rejects(features: Features) -> Bools:
        values = features.numbers[:, 0]
        if len(edges) > _FEW_EDGES:
            return chosen[np.searchsorted(edges, values)] & ~np.isnan(values)
        inside = np.full(len(values), chosen[0])
        for edge in edges:
            inside ^= values > edge
        return inside & ~np.isnan(values)

    def describe(counted: Sequence[Features]) -> str:
        ruler = Ruler([side.numbers[:, 0] for side in counted])
        return any_of(interval_phrases(counted[0].schema.number_names[0], edges, chosen, ruler))

    return Classifier(rejects, describe)


def fit_classifier(template: Any, d: Floats, d_prime: Floats, rng: np.random.Generator) -> Any:
    """A fitted copy of a scikit-learn classifier, with class 1 for D′. An unset seed is set from `rng`."""
    from sklearn.base import clone

    if not (hasattr(template, "fit") and hasattr(template, "predict")) or isinstance(template, type):
        raise InputError(
            f"classifier must be a scikit-learn classifier such as LogisticRegression(), got {template!r}"
        )
    model = clone(template, safe=False)
    parameters = model.get_params() if hasattr(model, "get_params") else {}
    for name, value in parameters.items():
        if name.endswith("random_state") and value is None:
            model.set_params(**{name: int(rng.integers(2**31))})
    order = rng.permutation(len(d) + len(d_prime))
    model.fit(np.concatenate([d, d_prime])[order], (order >= len(d)).astype(int))
    return model
