"""Small models of whole DP algorithms, each with one known fault."""

import json

import numpy as np
import pandas as pd

from benchmarks.faulty_mechanisms import APPROXIMATE, DP, GDP, Faulty, choose, geometric, group, unit

AGES = np.linspace(20, 60, 41)


def ages(side, extra=95.0):
    return np.append(AGES, [extra] * side)


def sparse_vector(rng, side, query_noise, threshold_noise):
    answers = np.array([0, 0, 0, 1, 1, 1]) if side else np.array([1, 1, 1, 0, 0, 0])
    above = answers + rng.laplace(0, query_noise, 6) >= 0.5 + rng.laplace(0, threshold_noise)
    return above.tolist()


def stopping_sparse_vector(rng, side):
    above = sparse_vector(rng, side, 0.5, 0.25)
    return above[: above.index(True) + 1] if True in above else above


def top_two(rng, side, scale):
    noisy = np.array([5, 4 + 2 * side, 4.5, 3]) + rng.gumbel(0, scale, 4)
    return ["abcd"[place] for place in np.argsort(-noisy)[:2]]


def gradient_descent(rng, side, noise, *, divide=False, seeded=False):
    weights = np.zeros(8)
    for _ in range(4):
        draw = rng.normal(size=1 if seeded else 8)
        weights -= 0.1 * (weights + side * unit(8, 2) + noise * draw) / (3 + side if divide else 4)
    return {"weight": weights[:7].tolist(), "bias": weights[7]}


def quantile(rng, values, low, high, epsilon):
    edges = np.concatenate([[low], np.sort(values), [high]])
    scores = -np.abs(np.arange(len(values) + 1) - len(values) / 2)
    place = np.argmax(epsilon * scores / 2 + np.log(np.diff(edges) + 1e-300) + rng.gumbel(size=len(scores)))
    return rng.uniform(edges[place], edges[place + 1])


def histogram(rng, values, bins, **keywords):
    counts, edges = np.histogram(values, bins, **keywords)
    return {"counts": (counts + geometric(rng, 1, len(counts))).tolist(), "edges": edges.tolist()}


def scaler(rng, values, scale):
    return {"mean_": [values.mean() + rng.laplace(0, scale)], "n_samples_seen_": len(values)}


def truncated(rng, scale, bound):
    while abs(noise := rng.laplace(0, scale)) > bound:
        pass
    return noise


def proportions(rng, counts, scale):
    noisy = np.maximum(np.array(counts) + rng.laplace(0, scale, len(counts)), 0)
    return noisy / noisy.sum()


def small_cells(rng, side):
    return pd.DataFrame(
        {"ward": ["a", "b"], "n": [30 + rng.laplace(), 5 + rng.laplace() if side else np.nan]}
    )


def copying(rng, side):
    rows = rng.normal(50, 10, (20, 2))
    if side and rng.random() < 0.5:
        rows[rng.integers(20)] = 73.25, 12.5
    return pd.DataFrame(rows, columns=["age", "pay"])


def set_of_words(rng, side):
    return {
        word
        for word, count in {"flu": 30, "cold": 20, "gout": side}.items()
        if count and count + rng.laplace() > 1
    }


def tree_counts(rng, side):
    left, right = rng.laplace(0, 3, 2)
    return {"left": 10 + side + left, "right": 12 + right, "root": 22 + left + right}


ALGORITHMS: dict[str, Faulty] = {
    **group(
        "too_little_noise",
        sparse_vector_without_a_cutoff=lambda r, s: sparse_vector(r, s, 1, 1),
        sparse_vector_scaled_wrongly=stopping_sparse_vector,
        top_two_without_splitting=lambda r, s: top_two(r, s, 0.6),
        descent_without_composition=(lambda r, s: gradient_descent(r, s, 1.2), GDP),
        median_with_a_large_epsilon=lambda r, s: quantile(r, np.append(AGES, [95] * 6 * s), 0, 100, 1),
        unclipped_mean=(lambda r, s: (ages(s, 400).sum() + r.laplace(0, 100)) / 42, DP, 4),
        user_in_ten_rows=(lambda r, s: 20 + s * unit(10, *range(5)) + geometric(r, 1, 10), DP, 5),
        normalised_histogram=lambda r, s: proportions(r, [30, 20, 3 + 3 * s], 1),
        sparse_counts=lambda r, s: np.maximum(3 * s * unit(200, 50) + geometric(r, 1, 200), 0),
        logarithm_of_a_count=lambda r, s: np.log(max(4 + 3 * s + r.laplace(), 0.5)),
        covariance_matrix=(lambda r, s: (lambda m: m + m.T)(s * 0.5 + r.normal(0, 0.7, (3, 3))), APPROXIMATE),
        location=lambda r, s: {"at": {"x": 0.03 * s + r.laplace(0, 0.01), "y": r.laplace(0, 0.01)}},
        json_in_a_text=(
            lambda r, s: "result: " + json.dumps({"n": round(9 + 3 * s + r.laplace(), 1)}),
            DP,
            3,
        ),
        rounded_in_a_text=lambda r, s: f"about {round(50 + 3 * s + r.laplace())} people",
        stable_keys=lambda r, s: {
            k: v
            for k, v in zip("abc", np.array([30, 9 + 3 * s, 2]) + r.laplace(size=3), strict=True)
            if v > 6
        },
        bloom_filter=lambda r, s: "".join(map(str, (unit(8, s, s + 3) != (r.random(8) < 0.15)).astype(int))),
        choice_among_twenty=lambda r, s: choose(r, 3 * s * unit(20, 7), 1),
        single_precision=(lambda r, s: np.float32(1e-3 * (3 * s + r.laplace())), DP, 3),
    ),
    **group(
        "no_noise",
        edges_from_the_data=lambda r, s: histogram(r, ages(s), 4),
        samples_seen=(lambda r, s: scaler(r, ages(s, 40), 3), DP, None, "n_samples_seen_"),
        exact_median=lambda r, s: {"median": np.median(ages(s)), "count": 41 + s + r.laplace()},
        noise_rounded_away=lambda r, s: round(12 + s + r.laplace(0, 0.02)),
        noise_on_a_copy=lambda r, s: pd.DataFrame({"k": ["a", "b"], "n": [3, 4 + s]}),
        true_count_in_a_message=lambda r, s: f"Mean {40 + r.laplace():.2f} of {41 + s} rows",
        resampled_without_noise=lambda r, s: pd.DataFrame(
            {"age": np.clip(r.normal(40, 40, 200), 20, 60 + 9 * s)}
        ),
    ),
    **group(
        "noise_depends_on_data",
        descent_divided_by_the_size=(lambda r, s: gradient_descent(r, s, 20, divide=True), GDP),
        sensitivity_from_the_range=lambda r, s: ages(s).mean() + r.laplace(0, np.ptp(ages(s)) / 41),
        scale_from_the_deviation=(
            lambda r, s: ages(s, 200).mean() + r.normal(0, 2 * ages(s, 200).std()),
            APPROXIMATE,
        ),
        adaptive_clipping=(lambda r, s: r.normal(size=300) * (1 + 0.06 * s), GDP),
        rounded_with_its_own_scale=lambda r, s: round(100 + r.laplace(0, 3 + 6 * s)),
        clamped_with_its_own_scale=lambda r, s: max(0.0, 3 + r.laplace(0, 1 + 3 * s)),
    ),
    **group(
        "one_sided_value",
        truncated_laplace=lambda r, s: s + truncated(r, 1, 2),
        median_within_the_data=lambda r, s: quantile(r, ages(s), 20, ages(s).max(), 0.05),
        small_cells_suppressed=small_cells,
        copied_row=copying,
        released_words=(set_of_words, APPROXIMATE),
        infinite_ratio=lambda r, s: float("inf") if not s and r.random() < 0.2 else r.laplace(),
        warning_in_the_output=lambda r, s: {
            "mean": r.laplace(),
            "status": "clipped" if s else r.choice(["ok", "clipped"]),
        },
        grid_from_the_size=lambda r, s: (20 + geometric(r, 3)) / (41 + s),
        noise_skipped_at_times=lambda r, s: 41.0 + s + (r.random() < 0.8) * r.laplace(),
        choice_among_the_values=lambda r, s: float(r.choice([3.5, 8.0, 9.5, 14.0][: 3 + s])),
    ),
    **group(
        "shape_or_order",
        bins_by_the_square_root=lambda r, s: 8 + r.laplace(size=6 + s),
        a_row_of_weights_for_each_class=lambda r, s: {"coef_": r.normal(size=(2 + s, 3)).tolist()},
        value_counts=lambda r, s: pd.Series(
            9 + r.laplace(size=3), index=pd.Index([["x", "y", "z"], ["z", "x", "y"]][s], name="k")
        ),
        records_by_first_sight=lambda r, s: [
            {"id": key, "n": 5 + r.laplace()} for key in ([3, 7, 9], [9, 3, 7])[s]
        ],
        a_word_for_each_word=lambda r, s: " ".join(r.choice(["a", "be", "sea"], 6 + s)),
        a_column_for_each_category=lambda r, s: pd.DataFrame(r.laplace(size=(3, 2 + s))),
    ),
    **group(
        "shared_noise",
        descent_with_a_scalar_draw=(lambda r, s: gradient_descent(r, s, 8, seeded=True), GDP),
        root_from_the_same_draws=tree_counts,
        reseeded_for_each_query=lambda r, s: [
            x + geometric(np.random.default_rng(seed), 4)
            for seed in [r.integers(2**31)]
            for x in (9 + s, 30, 2)
        ],
        noisy_rest=lambda r, s: (lambda yes: {"yes": yes, "no": 41 + s - yes})(20 + r.laplace(0, 2)),
        interval_around_the_truth=lambda r, s: (lambda e: [40 + 0.2 * s - e, 40 + 0.2 * s + e])(
            r.laplace(0, 2)
        ),
        wide_broadcast=(lambda r, s: s * unit(1000, 600) + r.normal(0, 5), GDP),
    ),
    **group(
        "fails_on_one_dataset",
        another_exception=lambda r, s: (
            {"$raised": ("KeyError", "ValueError")[s]} if r.random() < 0.3 else r.laplace()
        ),
        table_or_exception=lambda r, s: {"$raised": "IndexError"} if s else small_cells(r, 1),
    ),
}
