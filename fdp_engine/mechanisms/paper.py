"""The four mechanisms of Askin et al., with its settings as defaults. Each claim is tight on (D, D′)."""

from dataclasses import dataclass

import numpy as np

from fdp_engine.claims import GaussianClaim, LaplaceClaim, SubsampledClaim, ToySGDClaim
from fdp_engine.mechanisms.base import Mechanism
from fdp_engine.models.errors import InputError
from fdp_engine.models.values import Floats

D = [0] * 10
D_PRIME = [1] + [0] * 9


@dataclass(frozen=True, kw_only=True)
class Gaussian(Mechanism):
    """The sum of records in [0, 1], plus normal noise."""

    sigma: float = 1.0

    @property
    def claim(self) -> GaussianClaim:
        return GaussianClaim(mu=1 / self.sigma)

    def _sample(self, values: Floats, n: int, rng: np.random.Generator) -> Floats:
        return rng.normal(values.sum(), self.sigma, n)


@dataclass(frozen=True, kw_only=True)
class Laplace(Mechanism):
    """The sum of records in [0, 1], plus Laplace noise."""

    scale: float = 1.0

    @property
    def claim(self) -> LaplaceClaim:
        return LaplaceClaim(epsilon=1 / self.scale)

    def _sample(self, values: Floats, n: int, rng: np.random.Generator) -> Floats:
        return rng.laplace(values.sum(), self.scale, n)


@dataclass(frozen=True, kw_only=True)
class SubsampledGaussian(Mechanism):
    """`Gaussian` on a random batch. The claim is for the order (D, D′): it is not symmetrised."""

    sigma: float = 1.0
    batch_size: int = 5

    @property
    def claim(self) -> SubsampledClaim:
        base = GaussianClaim(mu=1 / self.sigma)
        return SubsampledClaim(base=base, rate=self.batch_size / len(D), symmetric=False)

    def _sample(self, values: Floats, n: int, rng: np.random.Generator) -> Floats:
        return rng.normal(_batch_sums(values, self.batch_size, n, rng), self.sigma)


@dataclass(frozen=True, kw_only=True)
class ToySGD(Mechanism):
    """Noisy SGD from θ = 0 on the loss (θ − x)² / 2. It releases the last θ; the claim is for (D, D′)."""

    steps: int = 10
    learning_rate: float = 0.2
    sigma: float = 0.2
    batch_size: int = 5

    @property
    def claim(self) -> ToySGDClaim:
        return ToySGDClaim(
            steps=self.steps,
            learning_rate=self.learning_rate,
            sigma=self.sigma,
            batch_size=self.batch_size,
            records=len(D),
        )

    def _sample(self, values: Floats, n: int, rng: np.random.Generator) -> Floats:
        theta = np.zeros(n)
        for _ in range(self.steps):
            gradient = theta - _batch_sums(values, self.batch_size, n, rng) / self.batch_size
            theta -= self.learning_rate * (gradient + rng.normal(0, self.sigma, n))
        return theta


def _batch_sums(values: Floats, size: int, n: int, rng: np.random.Generator) -> Floats:
    """The sums of `n` batches drawn without replacement, by selection sampling. Zeros need no draw."""
    if size > len(values):
        raise InputError(f"a batch of {size} needs at least as many records, but there are {len(values)}")
    sums, room = np.zeros(n), np.full(n, size)
    for seen, value in enumerate(values[values != 0]):
        chosen = rng.random(n) * (len(values) - seen) < room
        sums += np.where(chosen, value, 0)
        room -= chosen
    return sums


PAPER: dict[str, Mechanism] = {
    "gaussian": Gaussian(),
    "laplace": Laplace(),
    "subsampled_gaussian": SubsampledGaussian(),
    "toy_sgd": ToySGD(),
}
