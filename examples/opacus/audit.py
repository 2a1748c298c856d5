"""Uploads the scores from train.py, audits them against four claims, and plots ε over the epochs.

Run it in fdp-audit's own environment, with a server running. A key is read from FDP_API_KEY.
"""

import argparse
import os
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from dp_accounting import NeighboringRelation
from dp_accounting.pld.privacy_loss_distribution import PrivacyLossDistribution, from_gaussian_mechanism
from matplotlib.figure import Figure

import fdp_engine as fdp
from fdp_cli.client import Client, ClientError

TRUE_CLAIM = "replace"
MISSTATED_NOISE = 10
COLOURS = ("#0072b2", "#d55e00", "#009e73")


class Row(NamedTuple):
    epochs: int
    score: str
    replace_epsilon: float
    opacus_epsilon: float
    results: dict[str, fdp.AuditResult]


def replace_losses(noise_multiplier: float, sample_rate: float, steps: int) -> PrivacyLossDistribution:
    """DP-SGD when one record is swapped for another, so that its clipped gradient can turn right round."""
    return from_gaussian_mechanism(
        noise_multiplier,
        sampling_prob=sample_rate,
        value_discretization_interval=1e-3,
        neighboring_relation=NeighboringRelation.REPLACE_ONE,
    ).self_compose(steps)


def as_curve(losses: PrivacyLossDistribution) -> fdp.CurveClaim:
    """The corners where the lines of many (ε, δ) guarantees meet.

    Those lines lie below the true curve. Chords through points on it would lie above, and overclaim.
    """
    epsilon = np.linspace(0, losses.get_epsilon_for_delta(1e-9), 400)
    eta, delta = np.exp(epsilon), losses.get_delta_for_epsilon(epsilon)
    alpha = np.append(-np.diff(delta) / np.diff(eta), 0)
    alpha, beta = fdp.symmetrize(alpha, 1 - delta - eta * alpha)
    return fdp.CurveClaim(alpha=alpha, beta=beta)


def audit_all(client: Client, saved: dict[str, Any], folder: Path) -> Iterator[Row]:
    noise, rate, delta = (float(saved[name]) for name in ("noise_multiplier", "sample_rate", "delta"))
    files = {side: folder / f"{side}.npy" for side in ("d", "d_prime")}
    for stage, (epochs, steps) in enumerate(zip(saved["epochs"], saved["steps"].tolist(), strict=True)):
        losses = replace_losses(noise, rate, steps)
        claims = {
            TRUE_CLAIM: as_curve(losses),
            "add or remove": fdp.DPSGDClaim(noise_multiplier=noise, sample_rate=rate, steps=steps),
            f"noise × {MISSTATED_NOISE}": as_curve(replace_losses(MISSTATED_NOISE * noise, rate, steps)),
            "μ = 0.15": fdp.GaussianClaim(mu=0.15),
        }
        for column, score in enumerate(saved["scores"].tolist()):
            for side, file in files.items():
                np.save(file, saved[side][:, stage, column])
            results = {}
            for name, claim in claims.items():
                request = {
                    "name": f"opacus, {score}, {name}",
                    "labels": {"epochs": str(epochs)},
                    "claim": claim.model_dump(mode="json"),
                    "seed": 0,
                    "options": {"delta": delta},
                }
                audit = client.wait(client.submit(request, files))
                if audit.result is None:
                    raise ClientError(f"The audit did not succeed: see {client.page_url(audit.id)}")
                results[name] = audit.result
            yield Row(
                epochs, score, losses.get_epsilon_for_delta(delta), saved["opacus_epsilon"][stage], results
            )


def print_rows(rows: list[Row]) -> None:
    header = ["Epochs", "Score", "ε, replace", "ε, Opacus", "Fitted ε", "Certified ε", *rows[0].results]
    print(f"| {' | '.join(header)} |\n|{'---|' * len(header)}")
    for row in rows:
        found = row.results[TRUE_CLAIM]
        epsilons = row.replace_epsilon, row.opacus_epsilon, found.fit.epsilon, found.bounds.epsilon_lower
        verdicts = (result.verdict for result in row.results.values())
        print(f"| {' | '.join([str(row.epochs), row.score, *(f'{e:.2f}' for e in epsilons), *verdicts])} |")


def plot(rows: list[Row], delta: float, models: int) -> Figure:
    figure = Figure(figsize=(12, 5), layout="constrained")
    growth, curves = figure.subplots(1, 2)
    by_score = {score: [row for row in rows if row.score == score] for score in (row.score for row in rows)}
    stages = by_score[rows[0].score]
    epochs = [row.epochs for row in stages]

    growth.plot(epochs, [row.replace_epsilon for row in stages], "k-", label="accountant, replace")
    growth.plot(epochs, [row.opacus_epsilon for row in stages], "k--", label="Opacus, add or remove")
    for (name, result), style in zip(rows[-1].results.items(), ("-", "--", "-.", ":"), strict=True):
        curves.plot(result.curves.alpha, result.curves.claim, "k" + style, lw=1, label=f"claim: {name}")
    for (score, own), colour, marker in zip(by_score.items(), COLOURS, "os^", strict=True):
        found, style = [row.results[TRUE_CLAIM] for row in own], {"color": colour, "marker": marker}
        growth.plot(
            epochs, [one.fit.epsilon for one in found], ":", mfc="w", label=f"fitted, {score}", **style
        )
        growth.plot(epochs, [one.bounds.epsilon_lower for one in found], label=f"certified, {score}", **style)
        last = found[-1].curves
        curves.plot(last.alpha, last.estimate, markevery=0.15, label=f"estimate, {score}", **style)

    growth.set_yscale("symlog", linthresh=1)
    growth.set_yticks([0, 0.5, 1, 2, 5, 10, 20, 50], ["0", "0.5", "1", "2", "5", "10", "20", "50"])
    growth.set(xlabel="Epochs", ylabel=f"ε at δ = {delta:g} (logarithmic above 1)", xticks=epochs)
    growth.set_title(f"Privacy loss, from {models:,} models per dataset")
    curves.set(xlabel="Type I error α", ylabel="Type II error β", aspect=1)
    curves.set_title(f"Trade-off curves after {epochs[-1]} epochs")
    growth.legend(loc="upper center", bbox_to_anchor=(0.5, -0.12), ncols=4, fontsize="small", frameon=False)
    curves.legend(fontsize="small", frameon=False)
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scores", type=Path, help="the file that train.py saved")
    parser.add_argument("--server", default="localhost:8000", help="(%(default)s)")
    parser.add_argument("--plot", type=Path, default=Path("epsilon.png"), help="(%(default)s)")
    arguments = parser.parse_args()
    try:
        saved = dict(np.load(arguments.scores))
    except (OSError, ValueError) as error:
        parser.error(f"cannot read {arguments.scores} ({error}): run train.py first")
    try:
        with (
            Client(arguments.server, os.environ.get("FDP_API_KEY"), notify=print) as client,
            tempfile.TemporaryDirectory() as folder,
        ):
            rows = list(audit_all(client, saved, Path(folder)))
    except ClientError as error:
        sys.exit(str(error))
    print_rows(rows)
    plot(rows, float(saved["delta"]), len(saved["d"])).savefig(arguments.plot, dpi=110)


if __name__ == "__main__":
    main()
