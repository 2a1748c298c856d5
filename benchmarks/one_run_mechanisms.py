"""Mechanisms that meet their claims with little slack, and whose canaries' scores depend on each other."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import expit, ndtr

import fdp_engine as fdp
from fdp_engine.internal import Bools, Floats


class Mechanism(NamedTuple):
    claim: fdp.BaseClaim
    scores: Callable[[Bools, np.random.Generator], Floats]
    canaries: int = 1_000


def randomised_response(bits: Bools, rng: np.random.Generator, epsilon: float = 1.0) -> Floats:
    """+1 for a true bit and −1 for a false one, flipped at random."""
    return np.where(bits ^ (rng.random(len(bits)) > expit(epsilon)), 1.0, -1.0)


def all_or_nothing(coins: Bools, rng: np.random.Generator) -> Floats:
    """Gives every coin away in 2% of runs, and none in the others."""
    return coins * float(rng.random() < 0.02)


def rare_total_leak(coins: Bools, rng: np.random.Generator) -> Floats:
    return coins * 1.0 if rng.random() < 0.002 else randomised_response(coins, rng)


def noisy_xors(coins: Bools, rng: np.random.Generator) -> Floats:
    """Reports each coin, and the XOR of each pair of coins. A score is the coin's log odds, given them."""
    own_epsilon, xor_epsilon = 0.7, 0.3
    own = randomised_response(coins, rng, own_epsilon).reshape(-1, 2)
    differ = randomised_response(coins[::2] ^ coins[1::2], rng, xor_epsilon)[:, None]
    through_partner = 2 * math.atanh(math.tanh(own_epsilon / 2) * math.tanh(xor_epsilon / 2))
    return (own_epsilon * own - through_partner * differ * own[:, ::-1]).ravel()


_SHARED_MU = np.array([0.3, 1.5])


def shared_noise_level(coins: Bools, rng: np.random.Generator) -> Floats:
    """One draw decides whether all canaries get much noise or little."""
    return rng.normal(coins * rng.choice(_SHARED_MU))


def _shared_noise_curve() -> fdp.CurveClaim:
    """The errors of the likelihood-ratio tests, which know the noise level."""
    log_ratio = np.linspace(8, -8, 1601)[:, None]
    alpha = ndtr(-log_ratio / _SHARED_MU - _SHARED_MU / 2).mean(axis=1)
    beta = ndtr(log_ratio / _SHARED_MU - _SHARED_MU / 2).mean(axis=1)
    return fdp.CurveClaim(alpha=[0, *alpha.tolist(), 1], beta=[1, *beta.tolist(), 0])


def sometimes_silent(coins: Bools, rng: np.random.Generator) -> Floats:
    """Randomised response for every canary in 79% of runs, and silence in the rest. It is 1-GDP."""
    return randomised_response(coins, rng) * (rng.random() < 0.79)


def reveals_some_members(coins: Bools, rng: np.random.Generator) -> Floats:
    """Names each included canary with probability 0.1. Its curve is not symmetric."""
    return 1.0 * (coins & (rng.random(len(coins)) < 0.1))


MECHANISMS = {
    "randomised response": Mechanism(fdp.DPClaim(epsilon=1), randomised_response),
    "all or nothing": Mechanism(fdp.DPClaim(epsilon=0, delta=0.02), all_or_nothing),
    "randomised response, or all": Mechanism(fdp.DPClaim(epsilon=1, delta=0.002), rare_total_leak),
    "noisy XORs": Mechanism(fdp.DPClaim(epsilon=1), noisy_xors),
    "a shared noise level": Mechanism(_shared_noise_curve(), shared_noise_level),
    "silent in 21% of runs": Mechanism(fdp.GaussianClaim(mu=1), sometimes_silent),
    "reveals some members": Mechanism(fdp.CurveClaim(alpha=[0, 1], beta=[0.9, 0]), reveals_some_members),
    # So large a δ can be refuted only with few canaries.
    "all or nothing, few canaries": Mechanism(fdp.DPClaim(epsilon=0, delta=0.02), all_or_nothing, 24),
}
