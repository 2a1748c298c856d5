"""Mechanisms with one known fault each, for measuring how often an explanation names it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

DP, APPROXIMATE, GDP = "dp:epsilon=1", "dp:epsilon=1,delta=1e-5", "gdp:mu=0.5"
WORDS = np.array([f"w{i}" for i in range(300)])


@dataclass(frozen=True)
class Faulty:
    cause: str
    run: Callable[[np.random.Generator, int], Any]
    """One output. Its second argument is 0 on D and 1 on D′."""
    claim: str = DP
    factor: float | None = None
    """By how much the noise falls short, where that is known."""
    field: str | None = None
    """The field at fault, where there is one."""


def geometric(rng, scale, size=None):
    return rng.geometric(1 - np.exp(-1 / scale), size) - rng.geometric(1 - np.exp(-1 / scale), size)


def unit(size, *places):
    return np.isin(np.arange(size), places).astype(float)


def respond(rng, truth, options, keep):
    return truth if rng.random() < keep else options[rng.integers(len(options))]


def choose(rng, scores, epsilon):
    return int(np.argmax(epsilon * np.array(scores) + rng.gumbel(size=len(scores))))


def synthetic(rng, counts, scale, rows=100):
    cells = pd.DataFrame(
        [(a, b) for a in ("north", "south") for b in ("own", "rent", "other")], columns=["area", "home"]
    )
    weights = np.maximum(np.array(counts) + rng.laplace(0, scale, len(counts)), 1e-9)
    return cells.iloc[rng.choice(len(counts), rows, p=weights / weights.sum())].reset_index(drop=True)


def grouped(rng, counts, scale=1.0):
    return pd.DataFrame(
        {"city": list(counts), "n": list(counts.values()) + rng.laplace(0, scale, len(counts))}
    )


def thresholded(rng, counts, threshold):
    noisy = {key: count + rng.laplace() for key, count in counts.items() if count}
    return {key: value for key, value in noisy.items() if value > threshold}


def shared(rng, values, scales=1.0):
    return np.array(values) + np.array(scales) * rng.laplace()


def failing(condition, value):
    return {"$raised": "ValueError"} if condition else value


def with_exact_total(rng, counts):
    noise = rng.laplace(0, 2, len(counts))
    return np.array(counts) + noise - noise.mean()


def sum_and_mean(rng, total, count):
    noisy = total + rng.laplace(0, 2)
    return {"sum": noisy, "mean": noisy / count}


def one_coin(rng, bits):
    flip = rng.random() < 0.4
    return [bool(bit) != flip for bit in bits]


def group(cause, **mechanisms):
    return {
        name.replace("_", " "): Faulty(cause, *(entry if isinstance(entry, tuple) else (entry,)))
        for name, entry in mechanisms.items()
    }


MECHANISMS = {
    **group(
        "too_little_noise",
        half_the_scale=(lambda r, s: s + r.laplace(0, 0.5), DP, 2),
        slightly_short=(lambda r, s: s + r.laplace(0, 1 / 1.4), DP, 1.4),
        no_clipping=(lambda r, s: 1e4 + 40 * s + r.laplace(), DP, 40),
        variance_for_deviation=(lambda r, s: s + r.normal(0, 0.7), GDP, 2 / 0.7),
        gaussian_short=(lambda r, s: s + r.normal(0, 0.6), APPROXIMATE, 3.73 / 0.6),
        gaussian_zcdp=(lambda r, s: s + r.normal(0, 0.5), "zcdp:rho=0.125", 4),
        gaussian_for_pure=lambda r, s: s + r.normal(0, 0.8),
        geometric_short=(lambda r, s: 10 + s + geometric(r, 1 / 3), DP, 3),
        rounded_count=(lambda r, s: round(50 + 4 * s + r.laplace(0, 1.5)), DP, 4 / 1.5),
        clamped_count=(lambda r, s: max(0.0, s + r.laplace(0, 0.4)), DP, 2.5),
        clamped_mean=(lambda r, s: float(np.clip(0.8 + 0.15 * s + r.laplace(0, 0.05), 0, 1)), DP, 3),
        budget_spent_thrice=(lambda r, s: s + r.laplace(size=3), DP, 3),
        replaced_record=(lambda r, s: 5 + unit(6, s) + r.laplace(0, 0.8, 6), DP, 2.5),
        one_hot=(lambda r, s: unit(4, s) + r.laplace(0, 0.1, 4), DP, 20),
        wide_gradient=(lambda r, s: s * 0.3 + r.normal(size=40), GDP, 0.6 * 40**0.5),
        one_of_many=(lambda r, s: 3 * s * unit(50, 17) + r.laplace(size=50), DP, 3, "output[17]"),
        named_mean=(
            lambda r, s: {"count": 99 + s + r.laplace(0, 4), "avg_age": 40 + s + r.laplace(0, 0.3), "k": 3},
            DP,
            3.6,
            "avg_age",
        ),
        mean_of_a_hundred=lambda r, s: (30 + 4 * s + r.laplace()) / (100 + s),
        ratio_of_sums=lambda r, s: (200 + 12 * s + r.laplace(0, 2)) / (400 + s + r.laplace(0, 2)),
        with_a_copy=(lambda r, s: np.array([1, 100]) * (s + r.laplace(0, 0.4)), DP, 2.5),
        truthful_coin=(lambda r, s: bool(s) != (r.random() < 0.1), DP, 2.2),
        truthful_answer=lambda r, s: respond(r, "ab"[s], "abcde", 0.85),
        greedy_choice=lambda r, s: choose(r, [3 - s, 2 + s, 1, 0], 2.5),
        noisy_max=lambda r, s: "abc"[int(np.argmax(np.array([5, 4 + 2 * s, 3]) + r.laplace(0, 0.6, 3)))],
        unary_encoding=lambda r, s: (unit(6, s) != (r.random(6) < 0.1)).astype(int),
        words_kept=lambda r, s: " ".join(respond(r, w, WORDS, 0.6) for w in ["w1", "w2", f"w{3 + s}", "w9"]),
        number_in_a_sentence=(lambda r, s: f"There are {20 + 3 * s + r.laplace():.2f} patients", DP, 3),
        group_by_short=(lambda r, s: grouped(r, {"Oslo": 9 + s, "Rome": 20}, 0.25), DP, 4, "n"),
        synthetic_short=lambda r, s: synthetic(r, [20, 15, 2 * s, 10 - 2 * s, 5, 5], 0.1),
        running_sum=lambda r, s: np.cumsum(3 * s * unit(5, 0) + r.laplace(size=5)),
    ),
    **group(
        "no_noise",
        exact_count=lambda r, s: 100 + s,
        exact_size=(lambda r, s: {"mean": 4 + r.laplace(), "n": 50 + s}, DP, None, "n"),
        bounds_from_data=(
            lambda r, s: {"hist": (9 + r.laplace(size=3)).tolist(), "high": 80.5 + 12 * s},
            DP,
            None,
            "high",
        ),
        zero_sensitivity=lambda r, s: 5 + s * r.laplace(0, 0.3),
        empty_group=(lambda r, s: [r.laplace(), 0.75 + s * r.laplace()], DP, None, "output[1]"),
        exact_mode=(lambda r, s: {"mode": ["cat", "dog"][s], "count": r.laplace()}, DP, None, "mode"),
        fixed_seed=lambda r, s: s + np.random.default_rng(7).laplace(size=3),
        forgotten_coordinate=(
            lambda r, s: 0.01 * s + r.normal(size=30) * (1 - unit(30, 29)),
            GDP,
            None,
            "output[29]",
        ),
        minimum_in_a_label=lambda r, s: f"[{18 - 5 * s}, {60 + r.laplace():.1f})",
        exact_column=(
            lambda r, s: grouped(r, {"Oslo": 9, "Rome": 20}).assign(raw=[9 + s, 20]),
            DP,
            None,
            "raw",
        ),
        exact_flag=lambda r, s: [r.laplace(), bool(s)],
        exact_histogram=lambda r, s: np.array([4, 7, 1]) + unit(3, 1) * s,
    ),
    **group(
        "noise_depends_on_data",
        scale_from_the_maximum=lambda r, s: 10 * s + r.laplace(0, 1 + 9 * s),
        twice_as_wide=lambda r, s: r.laplace(0, 1 + s),
        narrower=(lambda r, s: r.normal(0, 3 - 2 * s), GDP),
        divided_by_the_size=(lambda r, s: r.normal(size=20) / (4 + s), APPROXIMATE),
        local_sensitivity=(
            lambda r, s: {"n": s + r.laplace(0, 3), "median": 50 + r.laplace(0, 0.5 + 2 * s)},
            DP,
            None,
            "median",
        ),
        proportional_noise=lambda r, s: (2 + 4 * s) * (1 + r.laplace(0, 0.8)),
        geometric_scale=lambda r, s: s + geometric(r, 2 + 5 * s),
        one_wide_coordinate=(
            lambda r, s: r.normal(size=12) * (1 + 2 * s * unit(12, 4)),
            GDP,
            None,
            "output[4]",
        ),
        heavy_tails=lambda r, s: r.standard_cauchy() * (1 + 5 * s),
        group_by_scale=lambda r, s: grouped(r, {"Oslo": 9, "Rome": 20}, 1 + 2 * s),
        mean_of_a_few=lambda r, s: r.laplace(size=4) / (2 + s),
    ),
    **group(
        "one_sided_value",
        key_from_the_data=lambda r, s: thresholded(r, {"a": 30, "b": 20, "rare": s}, -99),
        low_threshold=(lambda r, s: thresholded(r, {"a": 30, "rare": s}, 3), APPROXIMATE, None, "rare"),
        row_from_the_data=lambda r, s: grouped(r, {"Oslo": 9, "Rome": 20} | ({"Vaduz": 1} if s else {})),
        pairs_from_the_data=lambda r, s: [
            [key, value] for key, value in thresholded(r, {"a": 9, "b": s, "c": 9}, 0).items()
        ],
        released_keys=lambda r, s: sorted(thresholded(r, {"a": 30, "b": s, "c": 20}, 2)),
        domain_from_the_data=lambda r, s: respond(r, "a", "abcd"[: 3 + s], 0.2),
        replaced_category=lambda r, s: respond(r, "a", ["a", "b", "cd"[s]], 0.1),
        integer_domain=lambda r, s: int(r.integers(5 + s)),
        nan_for_empty=(lambda r, s: [r.laplace(), np.nan if not s else r.laplace()], DP, None, "output[1]"),
        sometimes_null=lambda r, s: None if s and r.random() < 0.1 else r.laplace(),
        uniform_noise=lambda r, s: s + r.uniform(-3, 3),
        one_signed_noise=lambda r, s: s + r.exponential(2),
        clipped_to_the_data=lambda r, s: float(np.clip(r.laplace(5, 3), 0, 7 + 3 * s)),
        rare_default=lambda r, s: 0.0 if s and r.random() < 0.03 else 10 + s + r.laplace(),
        sentinel=lambda r, s: -1 if s and r.random() < 0.08 else 40 + geometric(r, 2),
        parity=lambda r, s: s + 2 * geometric(r, 2),
        suppressed_as_zero=lambda r, s: (lambda x: x * (x > 3))(s * (1 + r.laplace())),
        synthetic_domain=lambda r, s: pd.DataFrame(
            {"job": r.choice(["cook", "vet", "spy"][: 2 + s], 20), "age": r.integers(20, 60, 20)}
        ),
        synthetic_range=lambda r, s: pd.DataFrame(
            {"pay": r.uniform(0, 100 + 30 * s, 30), "age": r.normal(40, 9, 30)}
        ),
        word_from_the_data=lambda r, s: " ".join(r.choice(["the", "cat", "sat", "secret"][: 3 + s], 4)),
    ),
    **group(
        "shape_or_order",
        bins_from_the_data=lambda r, s: (5 + r.laplace(size=3 + s)).tolist(),
        classes_from_the_data=lambda r, s: {
            "classes": list(range(2 + s)),
            "prior": r.laplace(size=2 + s).tolist(),
        },
        named_classes=lambda r, s: {"classes": ["x", "y", "z"][: 2 + s], "bias": r.laplace()},
        a_row_for_each_record=lambda r, s: synthetic(r, [9] * 6, 2, rows=30 + s),
        noise_for_each_record=lambda r, s: r.laplace(size=(8 + s, 2)),
        unsorted_table=lambda r, s: (
            grouped(r, {"Oslo": 9, "Rome": 9, "Bern": 9}).iloc[[s, 1 - s, 2]].reset_index(drop=True)
        ),
        unsorted_pairs=lambda r, s: [[key, 9 + r.laplace()] for key in ("abc", "cab")[s]],
        unsorted_counts=lambda r, s: np.roll([40, 10, 25], s) + r.laplace(size=3),
        sorted_by_true_count=lambda r, s: [["x", "y", "z"], ["y", "x", "z"]][s],
        unsorted_text=lambda r, s: ", ".join(
            f"{key}: {9 + r.laplace():.1f}" for key in (["cats", "dogs"], ["dogs", "cats"])[s]
        ),
    ),
    **group(
        "shared_noise",
        one_draw=lambda r, s: shared(r, [s, 0], 2),
        broadcast=lambda r, s: shared(r, 20 + s * unit(12, 5), 1.5),
        one_seed_two_scales=(
            lambda r, s: dict(zip(("count", "total"), shared(r, [s, 3 * s], [4, 40]), strict=True)),
            DP,
        ),
        gaussian_key_reuse=(lambda r, s: np.tile(r.normal(0, 5, 4), 2) + s * unit(8, 2), GDP),
        rounded_draw=lambda r, s: np.round(shared(r, [s, 5, 9], 3)),
        exact_total=lambda r, s: with_exact_total(r, [9, 5 + s, 7, 3]),
        mean_reveals_the_count=lambda r, s: sum_and_mean(r, 30, 20 + s),
        one_coin=lambda r, s: one_coin(r, [0, s]),
        mostly_shared=(lambda r, s: r.normal(0, 4) + r.normal(0, 0.3, 2) + [s, 0], GDP),
        group_by_one_draw=lambda r, s: pd.DataFrame(
            {"city": ["Oslo", "Rome"], "n": shared(r, [9 + s, 20], 2)}
        ),
    ),
    **group(
        "fails_on_one_dataset",
        always=lambda r, s: failing(not s, r.laplace()),
        sometimes=lambda r, s: failing(s and r.random() < 0.15, {"a": r.laplace(), "b": [1, r.laplace()]}),
        far_more_often=lambda r, s: failing(r.random() < (0.02, 0.5)[s], r.laplace(size=2).tolist()),
    ),
}
