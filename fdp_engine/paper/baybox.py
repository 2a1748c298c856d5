"""The BayBox estimator (Algorithm 1): train a classifier on a thinned mixture, count it on fresh samples."""

from typing import Any

import numpy as np

from fdp_engine.learning.classifiers import fit_classifier
from fdp_engine.models.results import Box, Tally, Witness
from fdp_engine.models.values import Bools, Floats
from fdp_engine.outputs.features import Features
from fdp_engine.outputs.words import Ruler, any_of, interval_phrases
from fdp_engine.paper.knn import LineVote, SpaceVote, default_k

Sides = tuple[Features, Features]


def half_width(gamma: float, n: int) -> float:
    """The paper's w(γ), from Hoeffding's inequality."""
    return float(np.sqrt(np.log(4 / gamma) / (2 * n)))


def estimate_box(
    train: Sides,
    test: Sides,
    *,
    eta: float,
    gamma: float,
    rng: np.random.Generator,
    k: int | None = None,
    classifier: Any = None,
) -> tuple[Box, Witness]:
    """A box for the test q/p > η. The rows of `train` must be in random order."""
    n = min(map(len, train))
    # The majority is D′ where q/η > p, so η > 1 thins Q and η < 1 thins P.
    d = train[0][: rng.binomial(n, min(eta, 1.0))]
    d_prime = train[1][: rng.binomial(n, 1 / max(eta, 1.0))]
    k = k or default_k(n)
    majority = 0.5 + rng.choice([-1e-9, 1e-9])  # One coin settles every tied vote.

    if not len(d) or not len(d_prime):
        hits = [len(side) if len(d_prime) else 0 for side in test]
        event = "any output" if len(d_prime) else "no output"
    elif classifier is None and d.schema.is_scalar:
        line = LineVote.fit(d.numbers[:, 0], d_prime.numbers[:, 0], k)
        hits, event = _count_on_line(line.edges, line.shares > majority, test)
    else:
        if classifier is None:
            vote, name = SpaceVote(d.matrix, d_prime.matrix, k, rng), f"a vote of the {k} nearest neighbours"
            hits = [sum(int((vote(c.matrix) > majority).sum()) for c in side.chunks()) for side in test]
        else:
            model, name = fit_classifier(classifier, d.matrix, d_prime.matrix, rng), type(classifier).__name__
            hits = [sum(int(model.predict(c.matrix).sum()) for c in side.chunks()) for side in test]
        event = f"{name} assigns the output to D′"

    tally, tally_prime = (Tally(hits=count, n=len(side)) for count, side in zip(hits, test, strict=True))
    alpha, beta = tally.hits / tally.n, 1 - tally_prime.hits / tally_prime.n
    across, up = half_width(gamma, tally.n), half_width(gamma, tally_prime.n)
    box = Box(
        eta=eta,
        alpha=alpha,
        beta=beta,
        gamma=gamma,
        alpha_low=max(alpha - across, 0.0),
        alpha_high=min(alpha + across, 1.0),
        beta_low=max(beta - up, 0.0),
        beta_high=min(beta + up, 1.0),
    )
    return box, Witness(event=event, d=tally, d_prime=tally_prime)


def _count_on_line(edges: Floats, chosen: Bools, test: Sides) -> tuple[list[int], str]:
    """The vote changes sides at few edges, so counting needs only those."""
    changes = np.flatnonzero(chosen[1:] != chosen[:-1])
    edges, chosen = edges[changes], chosen[np.append(0, changes + 1)]
    ruler = Ruler([side.numbers[:, 0] for side in test])
    hits = [int(counts[chosen].sum()) for counts in ruler.count(edges)]
    return hits, any_of(interval_phrases(test[0].schema.number_names[0], edges, chosen, ruler))
