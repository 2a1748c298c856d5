"""Fields that leak only together, because their noise is not independent."""

import numpy as np

from fdp_engine.explanation.allowance import Allowance
from fdp_engine.explanation.columns import Numbers
from fdp_engine.explanation.features import Observed, Suspicion
from fdp_engine.models.explanations import Cause
from fdp_engine.models.values import Floats, Ints
from fdp_engine.outputs.values import Origin
from fdp_engine.wording import listed, number

# A combination must separate the sides this many times as well as its fields would with independent noise.
# Chance correlations among a few dozen runs give up to about 2.
_GAIN = 2.5
_MOST_COLUMNS = 400
_RIDGE = 1e-8
_ROUNDING = 1e-5  # Of the noise's scale. It covers single precision.

_ADVICE = (
    "Look for one seed, key or draw that serves several values, for noise of the wrong shape that is "
    "broadcast, or for a field that is computed from a noisy value and the exact data."
)


class Joint:
    """The columns that vary on both sides, each in units of its noise."""

    def __init__(self, seen: Observed) -> None:
        self._seen = seen
        schema = seen.schema
        whole = np.ones(schema.width, bool)
        whole[: len(schema.origins)] = sum(side.count for side in seen.moments) == sum(seen.runs)
        columns = np.flatnonzero(
            whole & [schema.matrix_origin(c).kind == "value" for c in range(schema.width)]
        )
        sides = [seen.some_rows(side).matrix[:, columns] for side in (0, 1)]
        varying = np.minimum(*(side.std(axis=0) for side in sides)) > 1e-9
        columns, sides = columns[varying], [side[:, varying] for side in sides]
        self._unit = np.sqrt(sum(side.var(axis=0) for side in sides) / 2)
        shift = (sides[1].mean(axis=0) - sides[0].mean(axis=0)) / self._unit
        # Noise that all fields share moves them all alike, so the field that leaks is at one of the ends.
        ranked = np.argsort(shift)
        kept = np.unique(np.concatenate([ranked[: _MOST_COLUMNS // 2], ranked[-_MOST_COLUMNS // 2 :]]))
        self._columns, self._shift, self._unit = columns[kept], shift[kept], self._unit[kept]
        self._sides = [side[:, kept] / self._unit for side in sides]
        self._covariances = [np.atleast_2d(np.cov(side.T, bias=True)) for side in self._sides if len(kept)]
        self._error = sum(1 / len(side) for side in sides)

    def cancelling_noise(self) -> Suspicion | None:
        """A weighted sum of fields in which the noise cancels and the data do not."""
        width, shift = len(self._columns), self._shift
        if width < 2:
            return None
        correlation = np.mean(self._covariances, axis=0)
        squares = np.add.outer(shift**2, shift**2)
        distance = (squares - 2 * correlation * np.outer(shift, shift)) / (1 + _RIDGE - correlation**2)
        gain = np.triu(distance / (squares + self._error), 1)
        groups = [np.array(np.unravel_index(np.argmax(gain), gain.shape))]
        if 2 < width < sum(map(len, self._sides)) / 4:
            groups.append(np.arange(width))
        for group in groups:
            block = correlation[np.ix_(group, group)] + _RIDGE * np.eye(len(group))
            weights = np.linalg.solve(block, shift[group])
            found = weights @ shift[group] - 2 * len(group) * self._error
            independent = shift[group] @ shift[group] + self._error
            if group[0] != group[1] and found > max(
                _GAIN**2 * independent, Allowance(self._seen.claim).central ** 2
            ):
                return self._combination(group, weights)
        return None

    def _combination(self, group: Ints, weights: Floats) -> Suspicion:
        schema = self._seen.schema
        leading = np.argsort(-np.abs(weights), kind="stable")
        leading = leading[np.abs(weights[leading]) > 0.1 * np.abs(weights).max()]
        # The field that the data move comes first.
        leading = leading[np.argsort(-np.abs(self._shift[group[leading]]), kind="stable")]
        columns = self._columns[group[leading]]
        names = tuple(dict.fromkeys(schema.matrix_origin(column).field for column in columns))
        name = f"a weighted sum of {listed(names)}"
        sides = [side[:, group] @ weights / np.abs(weights).max() for side in self._sides]
        if columns.max() < len(schema.origins):
            in_own_units = weights[leading] / self._unit[group[leading]] / schema.scale[columns]
            in_own_units = np.array([float(f"{weight:.3g}") for weight in in_own_units / in_own_units[0]])
            rough = np.where(np.abs(np.abs(in_own_units) - 1) < 0.02, np.sign(in_own_units), in_own_units)
            if len(columns) == 2 or (np.abs(rough) == 1).all():
                name = _formula([schema.number_names[column] for column in columns], rough)
                # What rounding leaves of the noise would hide that the sum is constant.
                grain = 10 ** np.floor(np.log10(_ROUNDING * schema.scale[columns[0]]))
                sums = (self._seen.some_rows(side).numbers[:, columns] @ rough for side in (0, 1))
                sides = [np.round(side / grain) * grain for side in sums]
        message = (
            f"The noise cancels in {name}, so these fields give away much more together than alone. {_ADVICE}"
        )
        shown = Numbers.of(name, Origin((), names[0], "statistic"), *sides)
        return Suspicion(Cause(code="shared_noise", message=message), shown, names, combined=True)

    def changing_correlation(self) -> Suspicion | None:
        """Two fields whose noise goes together on one side and not, or the other way, on the other."""
        if len(self._columns) < 2:
            return None
        d, d_prime = (
            matrix / np.sqrt(np.outer(np.diag(matrix), np.diag(matrix))) for matrix in self._covariances
        )
        fields = np.array([self._seen.schema.matrix_origin(column).field for column in self._columns])
        change = np.where(fields[:, None] != fields, np.abs(d - d_prime), 0.0)
        first, second = sorted(np.unravel_index(np.argmax(change), change.shape))
        products = [
            (side[:, first] - side[:, first].mean()) * (side[:, second] - side[:, second].mean())
            for side in self._sides
        ]
        needed = np.sqrt(self._error) * (np.sqrt(4 * np.log(len(fields))) + 2)
        if change[first, second] < max(needed, 0.3):
            return None
        names = str(fields[first]), str(fields[second])
        message = (
            f"The correlation of {names[0]} and {names[1]} is {d[first, second]:.2f} on D and "
            f"{d_prime[first, second]:.2f} on D′, so they give away more together than alone. {_ADVICE}"
        )
        name = f"the product of the noise in {names[0]} and in {names[1]}"
        shown = Numbers.of(name, Origin((), names[0], "statistic"), *products)
        return Suspicion(Cause(code="shared_noise", message=message), shown, names, combined=True)


def _formula(names: list[str], weights: Floats) -> str:
    if len(names) > 3:
        return f"the sum of {listed(names)}" if (weights == 1).all() else f"a signed sum of {listed(names)}"
    terms = [
        f"{'−' if weight < 0 else '+'} {'' if abs(weight) == 1 else f'{number(abs(weight))} × '}{name}"
        for name, weight in zip(names, weights.tolist(), strict=True)
    ]
    return " ".join(terms).removeprefix("+ ")
