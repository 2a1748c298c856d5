"""Gradient canaries for an Opacus training loop. torch and Opacus are imported only when they are used.

Each canary's gradient is zero except on one weight, as in the white-box audit of Steinke, Nasr and
Jagielski, "Privacy Auditing with One (1) Training Run" (2023). Here that weight is a spare one, which no
real record moves.
"""

from typing import TYPE_CHECKING, Any

import numpy as np

from fdp_engine.canaries import CanaryPlan
from fdp_engine.canaries.inputs import checked_coins
from fdp_engine.models.errors import InputError
from fdp_engine.models.values import Floats

if TYPE_CHECKING:
    import torch
    from numpy.typing import ArrayLike
    from opacus.optimizers import DPOptimizer

__all__ = ["GradientCanaries"]

# A canary's gradient, in clipping norms. Clipping brings it down to 1, so missing clipping stands out.
_NORM = 10.0


class GradientCanaries:
    """Adds canaries to every step of an Opacus optimizer, and scores them afterwards.

    The optimizer gets one spare weight for each canary. The included canaries are sampled like records, and
    their gradients are appended to the per-sample gradients, so that the optimizer itself clips them and
    adds the noise. The model, the data and the training loop stay as they are.

    Args:
        optimizer: What `PrivacyEngine.make_private` returned, before its first step.
        coins: A `CanaryPlan`, or each canary's fair coin: true if it is to be trained on.
        sample_rate: The rate at which the loop really samples records: the private loader's `sample_rate`.
        seed: For the sampling of the canaries.

    Raises:
        InputError: The optimizer is not Opacus's, or is distributed, or clips per layer or by ghost clipping.
    """

    def __init__(
        self,
        optimizer: "DPOptimizer",
        coins: "CanaryPlan | ArrayLike",
        *,
        sample_rate: float,
        seed: int | None = None,
    ) -> None:
        _check_optimizer(optimizer)
        if not 0 < sample_rate <= 1:
            raise InputError(f"sample_rate must be above 0 and at most 1, but is {sample_rate}.")
        if isinstance(coins, CanaryPlan):
            if (coins.settings.higher, coins.settings.adjacency) != ("included", "add_remove"):
                raise InputError("Gradient canaries need a plan with the default `higher` and `adjacency`.")
            coins = coins.included
        self._included = checked_coins(coins)
        self._sample_rate = sample_rate
        # A stream of its own: the sampling must not follow coins that were drawn from default_rng(seed).
        self._rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=tuple(b"fdp-audit batches")))
        self.steps = 0
        """How many steps have been taken with the canaries. A `dpsgd` claim should name as many."""

        import torch

        self._optimizer = optimizer
        self._parameters = list(optimizer.params)
        self._spare: Any = torch.nn.Parameter(self._parameters[0].new_zeros(len(self._included)))
        self._spare.grad_sample = self._spare.summed_grad = None
        # In a group that exists, so that a scheduler of the learning rate notices nothing.
        optimizer.param_groups[0]["params"].append(self._spare)
        self._own_pre_step, optimizer.pre_step = optimizer.pre_step, self._pre_step

    def scores(self) -> Floats:
        """How far each canary's weight has fallen from its first value, 0. Included canaries score higher."""
        if not self.steps:
            raise InputError("The optimizer has taken no step since the canaries were added. Train first.")
        return -self._spare.detach().cpu().double().numpy()

    def _pre_step(self, *arguments: Any, **keywords: Any) -> Any:
        # BatchMemoryManager splits a batch over several calls. The canaries join only the first of them.
        sampled = np.empty(0, np.int64)
        if self._spare.summed_grad is None:
            sampled = np.flatnonzero(
                self._included & (self._rng.random(len(self._included)) < self._sample_rate)
            )
        if all(getattr(parameter, "grad_sample", None) is not None for parameter in self._parameters):
            self._append_gradients(sampled)
        stepped = self._own_pre_step(*arguments, **keywords)
        self.steps += bool(stepped)
        return stepped

    def _append_gradients(self, sampled: Any) -> None:
        import torch

        # Opacus keeps a list of tensors if gradients were accumulated over several backward passes.
        first = self._parameters[0].grad_sample
        passes = [self._spare.new_zeros(len(rows), len(self._spare)) for rows in _passes(first)]
        self._spare.grad_sample = passes if isinstance(first, list) else passes[0]
        if not len(sampled):
            return
        for parameter in [*self._parameters, self._spare]:
            *earlier, last = _passes(parameter.grad_sample)
            rows = last.new_zeros(len(sampled), *last.shape[1:])
            if parameter is self._spare:
                rows[range(len(sampled)), sampled.tolist()] = _NORM * float(self._optimizer.max_grad_norm)
            last = torch.cat([last, rows])
            parameter.grad_sample = [*earlier, last] if isinstance(first, list) else last


def _passes(grad_sample: "torch.Tensor | list[torch.Tensor]") -> "list[torch.Tensor]":
    return grad_sample if isinstance(grad_sample, list) else [grad_sample]


def _check_optimizer(optimizer: Any) -> None:
    names = " ".join(kind.__name__ for kind in type(optimizer).__mro__)
    if "DPOptimizer" not in names:
        raise InputError(
            f"Give the optimizer that `make_private` returned, not a plain {type(optimizer).__name__}."
        )
    if any(kind in names for kind in ("PerLayer", "FastGradientClipping", "Distributed")):
        raise InputError(
            f"Gradient canaries cannot be added to a {type(optimizer).__name__}. Train in one process, with "
            'clipping="flat" and grad_sample_mode="hooks", or put the canaries in the dataset.'
        )
    if "pre_step" in vars(optimizer):
        raise InputError("This optimizer has canaries already. Make a new one for each audit.")
