"""Trains a small CNN with Opacus many times, on two datasets that differ in one image, and saves scores.

Image 0 is all black in D and all white in D′. Run it in an environment with torch, opacus and scikit-learn.
"""

import argparse
import multiprocessing
import time
import warnings
from functools import cache, partial
from pathlib import Path

import numpy as np
import torch
from images import Labelled, load_cifar10, load_digits
from numpy.typing import NDArray
from opacus import PrivacyEngine
from opacus.accountants import PRVAccountant
from torch import nn
from torch.utils.data import DataLoader, TensorDataset

EPOCHS = (1, 5, 10, 15, 20, 25)
BATCHES_PER_EPOCH = 2
NOISE_MULTIPLIER = 1.0
MAX_GRAD_NORM = 1.0
DELTA = 1e-3
CANARY_LABEL = 0
SCORES = ("logit", "cross_entropy", "kl")
SAVE_EVERY = 50


@cache
def load(cifar10: Path | None, records: int) -> Labelled:
    return load_cifar10(cifar10, records) if cifar10 else load_digits(records)


def network(channels: int) -> nn.Module:
    return nn.Sequential(
        nn.Conv2d(channels, 8, 3, stride=2, padding=1),
        nn.Tanh(),
        nn.Conv2d(8, 16, 3, stride=2, padding=1),
        nn.Tanh(),
        nn.AdaptiveAvgPool2d(2),
        nn.Flatten(),
        nn.Linear(64, 16),
        nn.Tanh(),
        nn.Linear(16, 10),
    )


def score(logits: torch.Tensor) -> NDArray[np.float64]:
    """Each of `SCORES` on the white image less the same on the black one, from the logits of both."""
    log_p = logits.double().log_softmax(dim=1)
    from_uniform = (log_p.exp() * log_p).sum(dim=1) + np.log(log_p.shape[1])
    black, white = torch.stack([logits[:, CANARY_LABEL], -log_p[:, CANARY_LABEL], from_uniform], dim=1)
    return (white - black).numpy()


def train(settings: argparse.Namespace, run: int) -> NDArray[np.float64]:
    """One model's scores after each of `EPOCHS`. Even runs train on D and odd ones on D′."""
    torch.set_num_threads(1)
    warnings.filterwarnings("ignore", "Secure RNG turned off|Full backward hook")
    images, labels = (torch.tensor(array) for array in load(settings.cifar10, settings.records))
    canaries = torch.stack([torch.zeros_like(images[0]), torch.ones_like(images[0])])
    images[0], labels[0] = canaries[run % 2], CANARY_LABEL
    images, canaries = 2 * images - 1, 2 * canaries - 1

    # DP-SGD's guarantee holds for any starting weights, so all runs share them. Only batches and noise vary.
    torch.manual_seed(settings.seed)
    model = network(images.shape[1])
    torch.manual_seed(settings.seed + 1 + run)
    model, optimizer, batches = PrivacyEngine().make_private(
        module=model,
        optimizer=torch.optim.SGD(model.parameters(), lr=settings.learning_rate),
        data_loader=DataLoader(
            TensorDataset(images, labels), batch_size=-(-len(labels) // BATCHES_PER_EPOCH)
        ),
        noise_multiplier=NOISE_MULTIPLIER,
        max_grad_norm=MAX_GRAD_NORM,
    )
    scores = []
    for epoch in range(1, EPOCHS[-1] + 1):
        # Opacus's Poisson sampler picks the batch. One lookup is far quicker than its loader's one per image.
        for batch in map(torch.as_tensor, batches.batch_sampler):
            optimizer.zero_grad()
            nn.functional.cross_entropy(model(images[batch]), labels[batch]).backward()
            optimizer.step()
        if epoch in EPOCHS:
            with torch.no_grad():
                scores.append(score(model(canaries)))
    return np.array(scores)


def opacus_epsilon(epochs: int) -> float:
    accountant = PRVAccountant()
    accountant.history = [(NOISE_MULTIPLIER, 1 / BATCHES_PER_EPOCH, epochs * BATCHES_PER_EPOCH)]
    return accountant.get_epsilon(DELTA)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--cifar10", type=Path, metavar="FOLDER", help="CIFAR-10, binary version (else digits)"
    )
    parser.add_argument("--models", type=int, default=1000, help="models per dataset (%(default)s)")
    parser.add_argument("--records", type=int, default=1000, help="images per dataset (%(default)s)")
    parser.add_argument("--learning-rate", type=float, default=2.0, help="(%(default)s)")
    parser.add_argument("--workers", type=int, default=multiprocessing.cpu_count(), help="processes")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--output", type=Path, default=Path("scores.npz"), help="(%(default)s)")
    settings = parser.parse_args()
    if settings.models < 1 or settings.workers < 1 or settings.records < 100:
        parser.error("--models and --workers must be at least 1, and --records at least 100")
    if not settings.output.parent.is_dir():
        parser.error(f"the folder {settings.output.parent} does not exist: create it, or change --output")
    try:
        load(settings.cifar10, settings.records)
    except ValueError as error:
        parser.error(str(error))

    training = {
        "scores": SCORES,
        "epochs": EPOCHS,
        "steps": [epochs * BATCHES_PER_EPOCH for epochs in EPOCHS],
        "noise_multiplier": NOISE_MULTIPLIER,
        "sample_rate": 1 / BATCHES_PER_EPOCH,
        "delta": DELTA,
        "opacus_epsilon": [opacus_epsilon(epochs) for epochs in EPOCHS],
    }
    start, runs = time.monotonic(), []
    with multiprocessing.get_context("spawn").Pool(settings.workers) as pool:
        for scores in pool.imap(partial(train, settings), range(2 * settings.models)):
            runs.append(scores)
            if len(runs) % (2 * SAVE_EVERY) == 0 or len(runs) == 2 * settings.models:
                np.savez(settings.output, d=runs[::2], d_prime=runs[1::2], **training)
                minutes = (time.monotonic() - start) / 60
                print(f"{len(runs) // 2} of {settings.models} models per side, {minutes:.1f} min", flush=True)


if __name__ == "__main__":
    main()
