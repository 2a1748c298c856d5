"""Audits Opacus from single training runs on the digits: a correct trainer, and faulty ones.

Run it in an environment with this project, torch and opacus.
"""

import argparse
import time
import warnings
from collections import Counter

import numpy as np
import torch
from images import load_digits
from opacus import PrivacyEngine
from opacus.data_loader import DPDataLoader
from opacus.optimizers import DPOptimizer
from torch import nn
from torch.utils.data import TensorDataset

import fdp_engine as fdp
from fdp_engine.opacus import GradientCanaries

RECORDS, TEST_RECORDS, PIXELS, CLASSES = 1500, 297, 64, 10
CLAIM = fdp.DPSGDClaim(noise_multiplier=1.5, sample_rate=0.1, steps=100)
MAX_GRAD_NORM = 1.0
LEARNING_RATE = 1.0
GRADIENT_CANARIES, BLACK_BOX_CANARIES = 5000, 1000
# Each trainer's noise as a share of the claimed noise, and whether it clips.
TRAINERS = {
    "correct": (1, True),
    "half the noise": (1 / 2, True),
    "a third of the noise": (1 / 3, True),
    "no clipping": (1, False),
}


class Training:
    """A 64–128–10 network, made private by Opacus, with the trainer's fault put in."""

    def __init__(self, images: torch.Tensor, labels: torch.Tensor, trainer: str) -> None:
        noise_share, clips = TRAINERS[trainer]
        model = nn.Sequential(nn.Linear(PIXELS, 128), nn.ReLU(), nn.Linear(128, CLASSES))
        self.images, self.labels = images, labels
        self.model, self.optimizer, self.loader = PrivacyEngine().make_private(
            module=model,
            optimizer=torch.optim.SGD(model.parameters(), lr=LEARNING_RATE),
            data_loader=DPDataLoader(TensorDataset(images, labels), sample_rate=CLAIM.sample_rate),
            noise_multiplier=noise_share * CLAIM.noise_multiplier,
            max_grad_norm=MAX_GRAD_NORM,
        )
        # Opacus derives this divisor from the dataset's size, which must not follow the canaries' coins.
        self.optimizer.expected_batch_size = round(RECORDS * CLAIM.sample_rate)
        if not clips:
            self.optimizer.clip_and_accumulate = lambda: accumulate_without_clipping(self.optimizer)

    def run(self) -> None:
        for _ in range(CLAIM.steps // len(self.loader)):
            # Opacus's Poisson sampler picks the batch. Its loader would fetch the images one by one.
            for batch in self.loader.batch_sampler:
                self.optimizer.zero_grad()
                nn.functional.cross_entropy(self.model(self.images[batch]), self.labels[batch]).backward()
                self.optimizer.step()

    def logits(self, images: torch.Tensor) -> torch.Tensor:
        with torch.no_grad():
            return self.model(images)


def accumulate_without_clipping(optimizer: DPOptimizer) -> None:
    for parameter in optimizer.params:
        parameter.summed_grad = parameter.grad_sample.sum(dim=0)


def with_gradient_canaries(
    images: torch.Tensor, labels: torch.Tensor, trainer: str, seed: int
) -> tuple[Training, fdp.AuditResult]:
    plan = fdp.plan_canaries(GRADIENT_CANARIES, CLAIM, seed=seed)
    training = Training(images, labels, trainer)
    canaries = GradientCanaries(training.optimizer, plan, sample_rate=training.loader.sample_rate, seed=seed)
    training.run()
    return training, plan.audit(canaries.scores())


def with_black_box_canaries(
    images: torch.Tensor, labels: torch.Tensor, trainer: str, seed: int
) -> tuple[Training, fdp.AuditResult]:
    """The canaries are random pixels with random labels. One that was trained on has a lower loss."""
    plan = fdp.plan_canaries(BLACK_BOX_CANARIES, CLAIM, higher="excluded", seed=seed)
    canary_images = torch.randn(BLACK_BOX_CANARIES, PIXELS) / 2
    canary_labels = torch.randint(CLASSES, (BLACK_BOX_CANARIES,))
    chosen = plan.included_ids
    training = Training(
        torch.cat([images, canary_images[chosen]]), torch.cat([labels, canary_labels[chosen]]), trainer
    )
    training.run()
    losses = nn.functional.cross_entropy(training.logits(canary_images), canary_labels, reduction="none")
    return training, plan.audit(losses)


AUDITS = {"gradient": with_gradient_canaries, "black-box": with_black_box_canaries}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=1, help="repeat each audit, and show medians")
    parser.add_argument("--seed", type=int, help="unset, every run is new")
    arguments = parser.parse_args()
    if arguments.runs < 1:
        parser.error("--runs must be at least 1")
    warnings.filterwarnings("ignore", "Secure RNG turned off|Full backward hook")
    images, labels = map(torch.tensor, load_digits(RECORDS + TEST_RECORDS))
    images = images.flatten(1) - 0.5
    seeds = np.random.default_rng(arguments.seed)

    print(f"The claim is {CLAIM.describe()}.\n")
    print("| Canaries | Trainer | Verdicts | μ at least | ε at least | Test accuracy | Seconds |")
    print("|---|---|---|---|---|---|---|")
    for kind, audit in AUDITS.items():
        for trainer in TRAINERS:
            verdicts, figures = Counter(), []
            for seed in seeds.integers(2**63, size=arguments.runs).tolist():
                started = time.perf_counter()
                torch.manual_seed(seed)
                training, result = audit(images[:RECORDS], labels[:RECORDS], trainer, seed)
                seconds = time.perf_counter() - started
                accuracy = (
                    (training.logits(images[RECORDS:]).argmax(dim=1) == labels[RECORDS:]).float().mean()
                )
                verdicts[result.verdict] += 1
                figures.append(
                    (result.bounds.mu_lower, result.bounds.epsilon_lower, float(accuracy), seconds)
                )
            mu, epsilon, accuracy, seconds = np.median(figures, axis=0)
            tally = ", ".join(f"{count} × {verdict}" for verdict, count in verdicts.most_common())
            cells = [kind, trainer, tally, f"{mu:.2f}", f"{epsilon:.2f}", f"{accuracy:.0%}", f"{seconds:.1f}"]
            print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
