"""Ranks the fields that leak and the likely causes, from both sides' outputs."""

import re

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
_MOST_VALUES = 50_000
_MOST_OBJECT_VALUES = 30_000
_TABLE_OR_TEXT = 40  # What one of these counts for, in values.
_FEWEST_RUNS = 500
# Spreads that differ by less are put behind a shift that breaks the claim by itself.
_MARKED_SPREAD = 1.5
# A shift counts as a cause from this factor. Below it, the estimate may be that of a correct mechanism.
_TOO_FAR = 1.1
_COUNTS_A_FRACTION = re.compile(r"the count of -?\d+(\.\d*[1-9]|e-)")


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
        causes = [one.cause for one in suspicions] or [_fallback(seen, witness)]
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
    width = sum(_TABLE_OR_TEXT if _is_table_or_text(outcome) else 1 for _, _, outcome in found)
    budget = _MOST_OBJECT_VALUES if rows.dtype.hasobject else _MOST_VALUES
    return rows[:: -(-len(rows) // max(budget // width, _FEWEST_RUNS))]


def _is_table_or_text(outcome: object) -> bool:
    return outcome is Mark.TABLE or (isinstance(outcome, str) and " " in outcome)


def _suspicions(seen: Observed, least_factor: float) -> list[Suspicion]:
    """A fault in the output's form also moves its values, so the coarser signs go first."""
    if failure := structure.exception(seen):
        return [failure]
    lone_value = support.one_sided_category(seen) or ranges.one_sided_number(seen)
    return _distinct(_of_the_form(seen, lone_value)) or _distinct(
        _of_the_values(seen, lone_value, least_factor)
    )


def _of_the_form(seen: Observed, lone_value: Suspicion | None) -> list[Suspicion | None]:
    key, length = support.one_sided_key(seen), structure.length(seen)
    if word := ranges.one_sided_word(seen):  # Other words also give their text another length.
        elsewhere = length and length.shown.origin.path != word.shown.origin.path
        return [key, word, length if elsewhere else None]
    if length is None:
        return [key or structure.order(seen)]
    if length.shown.constant_on(0) and length.shown.constant_on(1):
        return [key, length, lone_value]
    # A list that is only sometimes longer holds a rare entry, and that is the more useful thing to say.
    return [key, lone_value, length]


def _of_the_values(
    seen: Observed, lone_value: Suspicion | None, least_factor: float
) -> list[Suspicion | None]:
    joint, exact = Joint(seen), support.no_noise(seen)
    # A statistic of a table is constant also when its noise is shared, or its categories are the data's.
    if exact and exact.shown.origin.kind == "statistic":
        coarse = [lone_value, joint.cancelling_noise(), exact]
    else:
        coarse = [exact, lone_value, joint.cancelling_noise()]

    shift, spread = measure_shift(seen), measure_spread(seen)
    shifted = too_little_noise(seen, shift, least_factor) if shift else None
    widened = noise_depends_on_data(spread) if spread else None
    if not (shift and shift.factor > _TOO_FAR):
        fine = [widened]
    elif spread and spread.size > _MARKED_SPREAD and spread.at_both_ends:
        fine = [widened, shifted]
    else:
        fine = [shifted, widened]

    found = list(filter(None, coarse + fine))
    if not found:
        if rates := measure_rates(seen):
            shifted = too_little_noise(seen, rates, least_factor)
        return [joint.changing_correlation() or shifted]
    first, *others = found
    if first in (exact, lone_value):  # Whatever else that same field shows follows from this.
        others = [one for one in others if one.shown.origin.field != first.shown.origin.field]
    return [first, *others]


def _distinct(found: list[Suspicion | None]) -> list[Suspicion]:
    by_code: dict[str, Suspicion] = {}
    for one in filter(None, found):
        # How often an array holds one exact fraction only restates a cause that was found before it.
        if not (by_code and _COUNTS_A_FRACTION.match(one.shown.name)):
            by_code.setdefault(one.cause.code, one)
    return list(by_code.values())[:_MOST_CAUSES]


def _fallback(seen: Observed, witness: Witness | None) -> Cause:
    """For a leak that is too rare, or too thinly spread, to show in the rows that were read."""
    if witness and any(tally.hits in (0, tally.n) for tally in (witness.d, witness.d_prime)):
        message = (
            "No field stands out, but the witness, or its absence, was seen on one side only. Look for a "
            "rare branch, a default or a bound that depends on the data."
        )
        return Cause(code="one_sided_value", message=message)
    message = (
        "The two sides differ too much, but in no simple way. Check the noise's distribution and its scale, "
        "that the budget covers all fields together, and that each field gets noise of its own."
    )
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
