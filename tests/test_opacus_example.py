"""The parts of the Opacus example that need no torch."""

import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import fdp_engine as fdp

EXAMPLE = Path(__file__).parent.parent / "examples" / "opacus"


def script(name):
    return runpy.run_path(str(EXAMPLE / name))


def test_cifar10_is_read_from_its_binary_format(tmp_path):
    load = script("images.py")["load_cifar10"]
    with pytest.raises(ValueError, match="unpack cifar-10-binary"):
        load(tmp_path, 1)

    records = np.zeros((3, 3073), np.uint8)
    records[:, 0] = 4, 9, 0
    records[1, 1 + 1024 + 32 * 2 + 5] = 255
    records[:1].tofile(tmp_path / "data_batch_1.bin")
    records[1:].tofile(tmp_path / "data_batch_2.bin")
    images, labels = load(tmp_path, 2)
    assert labels.tolist() == [4, 9]
    assert images.shape == (2, 3, 32, 32)
    assert np.argwhere(images == 1).tolist() == [[1, 1, 2, 5]]

    with pytest.raises(ValueError, match="only 3 images"):
        load(tmp_path, 4)
    records[:, :-1].tofile(tmp_path / "data_batch_2.bin")
    with pytest.raises(ValueError, match="cut short"):
        load(tmp_path, 2)


def test_on_full_batches_replacing_a_record_is_gaussian_with_twice_the_sensitivity():
    example = script("audit.py")
    claim = example["as_curve"](example["replace_losses"](noise_multiplier=4, sample_rate=1, steps=9))
    gap = fdp.GaussianClaim(mu=2 * 3 / 4).tradeoff(fdp.alpha_grid()) - claim.tradeoff(fdp.alpha_grid())
    assert -1e-12 < gap.min() <= gap.max() < 1e-4


def test_scores_are_uploaded_audited_and_plotted(server, tmp_path):
    rng = np.random.default_rng(0)
    np.savez(
        tmp_path / "scores.npz",
        d=rng.normal(0, 1, (2000, 1, 3)),
        d_prime=rng.normal([0.7, -0.7, 0], 1, (2000, 1, 3)),
        scores=["logit", "cross_entropy", "kl"],
        epochs=[2],
        steps=[4],
        noise_multiplier=1,
        sample_rate=0.5,
        delta=1e-3,
        opacus_epsilon=[4.5],
    )
    command = [sys.executable, EXAMPLE / "audit.py", "scores.npz", "--server", server.url]
    table = subprocess.check_output(command, cwd=tmp_path, encoding="utf-8").splitlines()[2:]
    refuted = [[cell.strip() == "violation" for cell in line.split("|")[-5:-1]] for line in table]
    assert refuted == [[False, False, True, True], [False, False, True, True], [False] * 4]
    assert (tmp_path / "epsilon.png").read_bytes().startswith(b"\x89PNG")
