"""Too little noise: one shape on both sides, shifted too far, and the factor that is missing."""

from dataclasses import dataclass

import numpy as np

from fdp_engine.explanation.allowance import Allowance, gaussian_mu, is_pure, laplace_epsilon
from fdp_engine.explanation.columns import Column, Numbers
from fdp_engine.explanation.features import Observed, Suspicion
from fdp_engine.inference.bounds import rounded_down
from fdp_engine.models.explanations import Cause
from fdp_engine.models.values import Floats
from fdp_engine.wording import listed, number, to_resolution

# Fields that correlate more than this are taken for copies of one release, and count once.
_COPY = 0.4
# The log likelihood ratio at which the samples overrule the family of noise that the claim suggests.
_OVERRULE = 6.0
# An end of the range that holds this share of the values is a clamp, which distorts means and spreads.
CLAMPED = 0.1
_MOST_FIELDS = 256
# A field that moves by less than this share of the worst one counts, but is not named.
_MINOR = 0.5
_MOST_NAMED = 5
# From this factor, a wrong constant is less likely than a record whose effect has no bound.
_UNCLIPPED = 20.0
# With fewer runs the factor is noisy, and tends high, since an audit stops when a leak looks large.
_FEW_RUNS = 300

_ADVICE = (
    "Look for a sensitivity that is too small, as with missing clipping or one person in several rows; for "
    "a scale with ε in the wrong place; or for a budget that is spent more than once."
)
_ADVICE_ON_RATES = (
    "Look for probabilities, scores or noisy counts that are computed with the wrong ε or sensitivity, or "
    "for a budget that is spent in full on each word, column or query."
)


@dataclass(frozen=True)
class Shift:
    """How far the two sides lie apart, in units of the noise."""

    columns: list[Column]
    """The worst first."""
    factor: float
    """By how much the noise must grow. Infinite if no amount of it meets the claim."""
    gaussian: bool = False
    several: bool = False
    """Whether more than one field adds to the factor."""
    choice: bool = False
    """Whether the output is a choice among options, with no scale of noise to speak of."""


def measure_shift(seen: Observed) -> Shift | None:
    allowed = Allowance(seen.claim)
    found = [_of_numbers(seen, allowed), _of_rates(seen, allowed)]
    return max(filter(None, found), key=lambda shift: shift.factor, default=None)


def measure_rates(seen: Observed) -> Shift | None:
    """Takes the worst number for a choice among options, whose order means nothing."""
    for column in seen.numbers[:1]:
        if seen.leak(column) and column.atoms[1].sum() > sum(column.runs) / 2:
            return Shift(
                [column],
                _over(_from_rates(column, gaussian=False), Allowance(seen.claim).laplace),
                choice=True,
            )
    return None


def _of_numbers(seen: Observed, allowed: Allowance) -> Shift | None:
    """Sums the independent fields' shifts: in ℓ1 for Laplace noise, and in ℓ2 for Gaussian noise."""
    d, d_prime = seen.moments
    scores = seen.shift_scores
    plain = np.array([origin.kind in ("value", "length") for origin in seen.schema.origins], bool)
    usable = np.flatnonzero(plain & (scores != 0) & (np.maximum(d.spread, d_prime.spread) > 0))
    if not len(usable):
        return None
    usable = usable[np.argsort(-np.abs(scores[usable]), kind="stable")]
    # Benjamini and Hochberg's step: the more fields have moved, the less each must stand out.
    needed = np.sqrt(2 * np.log(len(usable) / np.arange(1, len(usable) + 1)) + 5)
    moved = _independent(seen, usable[: np.flatnonzero(np.abs(scores[usable]) > needed).max(initial=-1) + 1])
    chance = len(usable) + 4 * np.sqrt(2 * len(usable))
    faint = np.sum(scores[usable] ** 2) > chance and len(moved) < 2 < len(usable)
    if not len(moved) and not faint:
        return None

    gaussian = _looks_gaussian(seen, moved if len(moved) else usable)
    ratios = np.array([_separation(seen, index, gaussian) for index in moved])
    named = moved[ratios >= _MINOR * ratios.max()] if len(moved) else usable[:_MOST_NAMED]
    columns = [seen.number_column(index) for index in named]
    rest = np.setdiff1d(usable, moved)
    squared_error = 1 / d.count[rest] + 1 / d_prime.count[rest]
    unseen = np.sum(scores[rest] ** 2) > len(rest) + 4 * np.sqrt(2 * len(rest))
    diffuse = float(np.sum((scores[rest] ** 2 - 1) * squared_error)) if unseen and len(rest) > 8 else 0.0
    norm = np.sqrt(np.sum(ratios**2) + max(diffuse, 0.0))
    if gaussian:
        return Shift(list(columns), _over(norm, allowed.gaussian), gaussian=True, several=len(moved) != 1)
    factor = _over(ratios.sum() + np.sqrt(2 * max(diffuse, 0.0) * len(rest)), allowed.laplace)
    if len(moved) != 1:  # Many small Laplace shifts compose like a Gaussian one.
        factor = min(
            factor, max(_over(norm, allowed.gaussian), _over(ratios.max(initial=0), allowed.laplace))
        )
    return Shift(list(columns), factor, several=len(moved) != 1)


def _over(found: float, allowed: float) -> float:
    return float(found / allowed) if allowed > 1e-9 else np.inf


def _independent(seen: Observed, ranked: np.ndarray) -> np.ndarray:
    if len(ranked) < 2:
        return ranked
    head, tail = ranked[:_MOST_FIELDS], ranked[_MOST_FIELDS:]
    noise = np.vstack([seen.noise(side, head) for side in (0, 1)])
    noise /= np.maximum(np.linalg.norm(noise, axis=0), 1e-300)
    copies = np.triu(np.abs(noise.T @ noise) > max(_COPY, 4 / np.sqrt(len(noise))), 1)
    return np.concatenate([head[~copies.any(axis=0)], tail])


def _looks_gaussian(seen: Observed, columns: np.ndarray) -> bool:
    """Compares the likelihoods of Gaussian and Laplace noise, each at its best scale."""
    evidence = 0.0
    for side in seen.moments:
        told = columns[(side.at_an_end[columns] < CLAMPED) & (side.deviation[columns] > 0)]
        ratio = side.spread[told] / side.deviation[told]
        # Fitting the scale and the centre favours the Gaussian by about one unit a column.
        evidence += float(np.sum(side.count[told] * (np.log(2 * ratio / np.sqrt(2 * np.pi)) + 0.5) - 1))
    return evidence > (_OVERRULE if is_pure(seen.claim) else -_OVERRULE)


def _separation(seen: Observed, index: int, gaussian: bool) -> float:
    """The field's own μ, or its ε under Laplace noise."""
    column = seen.number_column(index)
    d, d_prime = seen.moments
    shift = abs(d_prime.mean[index] - d.mean[index])
    unequal = abs(seen.spread_scores[index]) > seen.caution
    # A clamp, or a function such as a logarithm that is applied afterwards, distorts means and spreads.
    if max(d.at_an_end[index], d_prime.at_an_end[index]) >= CLAMPED or (
        unequal and column.wider_side is None
    ):
        return _from_rates(column, gaussian)
    scales = [(side.deviation if gaussian else side.spread)[index] for side in seen.moments]
    # Unequal spreads are a fault of their own. The wider one says what would be left once that is mended.
    scale = max(scales) if unequal else sum(scales) / 2
    step = np.diff(column.atoms[0]).min(initial=np.inf) / seen.unit[index]
    if not gaussian and step < np.inf and column.atoms[1].sum() > 0.8 * sum(column.runs):
        # Two-sided geometric noise of scale b on a grid lies 1/sinh(1/b) steps from its centre on average.
        scale = step / np.arcsinh(step / scale)
    return float(shift / scale)


def _from_rates(column: Column, gaussian: bool) -> float:
    """From the event that shows the most for certain, which no clamp or relabelling distorts."""
    n = np.array(column.runs, float)[:, None]
    rates = (column.events + 0.5) / (n + 1)
    low, high = rates.min(axis=0), rates.max(axis=0)
    error = np.sqrt(((1 - rates) / (rates * n)).sum(axis=0))
    best = [int(np.argmax(np.log(high / low) - 2.5 * error))]
    if gaussian:
        return float(gaussian_mu(low[best], 1 - high[best])[0])
    discrete = not isinstance(column, Numbers) or column.atoms[1].sum() > 0.8 * sum(column.runs)
    return float((np.log(high / low)[best] if discrete else laplace_epsilon(low[best], 1 - high[best]))[0])


def _of_rates(seen: Observed, allowed: Allowance) -> Shift | None:
    """Categories, and what is derived from a table or a text. Only categories add up, as the rest overlap."""
    categories: list[Column] = [one for one in seen.categories if seen.leak(one) and not seen.is_echo(one)]
    derived: list[Column] = [
        one
        for one in seen.numbers
        if one.origin.kind not in ("value", "length") and seen.leak(one) and not seen.is_echo(one)
    ]
    shifts = [
        Shift(columns, _over(sum(_from_rates(one, gaussian=False) for one in counted), allowed.laplace))
        for columns, counted in ((categories, categories), (derived, derived[:1]))
        if columns
    ]
    return max(shifts, key=lambda shift: shift.factor, default=None)


def too_little_noise(seen: Observed, shift: Shift, least_factor: float) -> Suspicion:
    """`least_factor` is what the certified bound implies, which the estimate must not undercut."""
    worst = shift.columns[0]
    names = list(dict.fromkeys(column.origin.field for column in shift.columns))
    scalable = (
        isinstance(worst, Numbers)
        and worst.origin.kind == "value"
        and not (shift.choice or _is_binary(worst))
    )
    if len(names) > 1 and scalable:
        fact = (
            f"The fields {listed(names)} move too far between the datasets, taken together, for their noise."
        )
    elif isinstance(worst, Numbers) and scalable:
        fact = f"Between the datasets, {worst.name} moves {_by(worst)}too far for its noise."
    else:
        fact = f"The data show through too clearly in {worst.name}: it is {worst.finding}."

    factor: float | None = max(shift.factor, least_factor)
    if shift.gaussian and is_pure(seen.claim):
        factor = None
        fact += (
            " The noise looks Gaussian, and no amount of that meets a claim with δ = 0. Use Laplace noise, "
            "or claim a δ above 0."
        )
    elif factor and 1 < factor < np.inf:
        factor = _rounded(factor, least_factor)
        fact += f" {_remedy(factor, scalable=scalable, several=shift.several)}"
        fact += " From so few runs, that is only a rough guess." * (min(seen.runs) < _FEW_RUNS)
    else:
        factor = None
    message = f"{fact} {_ADVICE if scalable else _ADVICE_ON_RATES}"
    return Suspicion(
        Cause(code="too_little_noise", message=message, noise_factor=factor), worst, tuple(names)
    )


def _remedy(factor: float, *, scalable: bool, several: bool) -> str:
    if not scalable:
        return f"The mechanism spends about {number(factor)} times its budget, or more."
    if factor < _UNCLIPPED:
        scale = "Over all fields, the noise's scale" if several else "The noise's scale"
        return f"{scale} must be about {number(factor)} times as large."
    return (
        "So wide a gap usually means that a record is not clipped, and then more noise will not mend it. For "
        f"this pair alone, the noise's scale would have to be about {number(factor)} times as large."
    )


def _rounded(factor: float, least: float) -> float:
    """To two digits, or upwards to three where two would show 1, or less than is certified."""
    rough = float(f"{factor:.2g}")
    return rough if rough >= max(least, 1.2) else -rounded_down(-factor)


def _is_binary(column: Numbers) -> bool:
    values, counts = column.atoms
    return len(values) <= 2 and counts.sum() == sum(column.runs)


def _by(column: Numbers) -> str:
    middles: Floats = np.array(
        [side[len(side) // 10 : len(side) - len(side) // 10].mean() for side in column.sides]
    )
    distance = float(abs(middles[1] - middles[0]))
    return f"by about {to_resolution(distance, distance)}, which is " if 0 < distance < np.inf else ""
