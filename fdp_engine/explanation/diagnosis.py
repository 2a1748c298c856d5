"""Ranks the fields that leak and the likely causes, from both sides' outputs."""

import numpy as np

from fdp_engine.claims import BaseClaim
from fdp_engine.explanation import ranges, structure, support
from fdp_engine.explanation.columns import Column
from fdp_engine.explanation.features import Observed, Suspicion
from fdp_engine.explanation.histogram import histogram
from fdp_engine.explanation.joint import Joint
from fdp_engine.explanation.shift import measure_rates, measure_shift, too_little_noise
from fdp_engine.explanation.spread import measure_spread, noise_depends_on_data
from fdp_engine.models.explanations import Cause, Explanation, LeakingField
from fdp_engine.models.results import Witness
from fdp_engine.outputs.fields import leaves
from fdp_engine.outputs.layout import Layout
from fdp_engine.outputs.records import Records
from fdp_engine.outputs.rows import Rows, as_values
from fdp_engine.outputs.values import Mark

_MOST_FIELDS = 5
_MOST_CAUSES = 3
# Values per side that are looked at: of arrays, and of Python objects, which take far longer to read.
# More would explain rarer leaks, and slow down large audits.
_MOST_VALUES = 200_000
_MOST_OBJECT_VALUES = 40_000
_TABLE_OR_TEXT = 40  # What one of these counts for, in values.
_FEWEST_RUNS = 500
# Spreads that differ by less are put behind a shift that breaks the claim by itself.
_MARKED_SPREAD = 1.5


def explain(
    d: Rows,
    d_prime: Rows,
    claim: BaseClaim,
    *,
    float_bits: bool = False,
    records: Records = (),
    witness: Witness | None = None,
    least_factor: float = 1.0,
) -> Explanation:
    """Explains a violation of `claim`, from evenly spaced rows of each side.

    Args:
        float_bits: Whether the audit looked at the bit patterns of floats.
        records: The records in which the two datasets differ, if they are known.
        witness: The audit's witness, which stands in when the leak is too rare to show in those rows.
        least_factor: The certified bound over the claimed value. No smaller noise factor is reported.
    """
    sides = _affordable(d), _affordable(d_prime)
    with np.errstate(all="ignore"):  # Outputs may be as large or as small as floats go.
        # A table's distances to the records say less of a cause than its counts do, so they come second.
        for known in [(), records] if records else [()]:
            seen = Observed(Layout(*sides, float_bits=float_bits, records=known), claim)
            if suspicions := _suspicions(seen, least_factor):
                break
        causes = [one.cause for one in suspicions] or [_from_witness(seen, witness)]
        columns: list[Column] = [*seen.categories, *seen.numbers]
        shown = suspicions[0].shown if suspicions else max(columns, key=seen.leak)
        return Explanation(
            fields=_fields(seen, columns, suspicions[0] if suspicions else None),
            causes=causes,
            histogram=histogram(shown),
        )


def _affordable(rows: Rows) -> Rows:
    """Evenly spaced, since a file's rows may be sorted."""
    found = leaves(as_values(rows[:1])[0])
    width = sum(
        _TABLE_OR_TEXT if outcome is Mark.TABLE or (type(outcome) is str and " " in outcome) else 1
        for _, _, outcome in found
    )
    budget = _MOST_OBJECT_VALUES if rows.dtype.hasobject else _MOST_VALUES
    return rows[:: -(-len(rows) // max(budget // width, _FEWEST_RUNS))]


def _suspicions(seen: Observed, least_factor: float) -> list[Suspicion]:
    """A fault in the output's form also moves its values, so the coarser signs go first."""
    if failure := structure.exception(seen):
        return [failure]
    key, length = support.one_sided_key(seen), structure.length(seen)
    category = support.one_sided_category(seen) or ranges.one_sided_number(seen)
    # A list that is only sometimes longer holds a rare entry, and that is the more useful thing to say.
    fixed_length = length and length.shown.constant_on(0) and length.shown.constant_on(1)
    form = [key, length, category] if fixed_length else [key, length and category, length]
    if not any(form[:2]) and not length:
        form = [structure.order(seen)]
    if any(form):
        return _distinct(form)

    joint, shift, spread = Joint(seen), measure_shift(seen), measure_spread(seen)
    exact, cancelling = support.no_noise(seen), joint.cancelling_noise()
    shifted = shift and too_little_noise(seen, shift, least_factor)
    widened = spread and noise_depends_on_data(spread)
    too_far = shift is not None and shift.factor > 1.1
    # A statistic of a table is constant also when its noise is shared, or its categories are the data's.
    derived = exact and exact.shown.origin.kind == "statistic"
    found = [category, cancelling, exact] if derived else [exact, category, cancelling]
    found += (
        [widened]
        if spread and (not too_far or (spread.size > _MARKED_SPREAD and spread.at_both_ends))
        else []
    )
    found += [shifted, widened] if too_far else []
    if not any(found):
        rates = measure_rates(seen)
        found = [
            joint.changing_correlation() or (rates and too_little_noise(seen, rates, least_factor)) or shifted
        ]
    first = next(filter(None, found), None)
    # What a lesser sign says of the very field that a coarser one explains is only its echo.
    coarse = first and first.cause.code in ("no_noise", "one_sided_value")
    return _distinct(
        [one for one in found if one is first or not (one and first and coarse and _same_field(one, first))]
    )


def _same_field(one: Suspicion, other: Suspicion) -> bool:
    return one.shown.origin.field == other.shown.origin.field


def _distinct(found: list[Suspicion | None]) -> list[Suspicion]:
    by_code: dict[str, Suspicion] = {}
    for one in filter(None, found):
        by_code.setdefault(one.cause.code, one)
    return list(by_code.values())[:_MOST_CAUSES]


def _from_witness(seen: Observed, witness: Witness | None) -> Cause:
    if (
        witness
        and 0
        in (
            witness.d.hits,
            witness.d_prime.hits,
            witness.d.n - witness.d.hits,
            witness.d_prime.n - witness.d_prime.hits,
        )
        and seen.schema.width == 1
    ):
        message = (
            "The witness is an event that only one side showed. Look for a rare branch, a default or a bound "
            "that depends on the data."
        )
        return Cause(code="one_sided_value", message=message)
    if seen.schema.width > 1:
        message = (
            "No field stands out alone, so the leak is spread over many or lies in how they go together. "
            "Check that the budget covers all fields together, and that each gets noise of its own."
        )
        return Cause(code="too_little_noise", message=message)
    message = "The two sides differ too much, in no simple way. Check the noise's distribution and its scale."
    return Cause(code="too_little_noise", message=message)


def _fields(seen: Observed, columns: list[Column], first: Suspicion | None) -> list[LeakingField]:
    """Each field by its worst feature. Those in which the first cause shows are put on top."""
    ranked: dict[str, tuple[float, str]] = {}
    for column in sorted(columns, key=seen.leak, reverse=True):
        if seen.leak(column) and not seen.is_echo(column) and len(ranked) < _MOST_FIELDS:
            ranked.setdefault(column.origin.field, (seen.leak(column), _finding(column)))
    if first:
        shown = first.shown
        leak = max(seen.leak(shown), max((leak for leak, _ in ranked.values()), default=0.0))
        if first.cause.code == "fails_on_one_dataset":
            ranked = {}  # Every field is missing from a run that failed.
        if first.combined:
            head, *others = first.fields
            leading = {head: (leak, f"{shown.name} is {shown.finding}")}
            leading |= dict.fromkeys(others, (leak, "leaks together with the above"))
        else:
            leading = {shown.origin.field: (leak, _finding(shown))}
            ranked |= {
                name: (0.0, "moves a little, which adds up") for name in first.fields if name not in ranked
            }
        ranked = leading | {name: entry for name, entry in ranked.items() if name not in leading}
    return [
        LeakingField(name=name, leak=round(leak, 3), finding=finding)
        for name, (leak, finding) in list(ranked.items())[:_MOST_FIELDS]
    ]


def _finding(column: Column) -> str:
    return column.finding if column.name == column.origin.field else f"{column.name} is {column.finding}"
