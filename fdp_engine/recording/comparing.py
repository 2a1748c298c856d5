"""Makes two sides comparable, whatever formats they came in.

Each change is made to both sides alike, or undoes what a writer did to one, and is reported.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from fdp_engine.models.options import Options
from fdp_engine.outputs.rows import Rows, columns_of
from fdp_engine.outputs.values import outcome_name
from fdp_engine.recording.bookkeeping import is_constant, is_label_name, rises, tells_of_the_run
from fdp_engine.recording.columns import ColumnPair, assemble, pair_columns
from fdp_engine.recording.precision import one_precision
from fdp_engine.recording.spelling import one_spelling

_CHANCE_PADDING = 1e-6  # How likely missing outputs may be to stand last by chance, and still be cut off.
_NAMES_SHOWN = 4
_ROWS_TO_CHECK = 2000


@dataclass(frozen=True)
class Comparable:
    d: Rows
    d_prime: Rows
    columns: list[ColumnPair]
    warnings: list[str]
    changed_by_values: bool
    """Whether the values, and not only the columns' names, led to a change."""


def comparable(d: Rows, d_prime: Rows, options: Options, *, keyed: bool = False) -> Comparable:
    """The sides with the same columns, spelling and precision. `keyed` is as for `pair_columns`."""
    warnings: list[str] = []
    if not options.keep_padding:
        d, d_prime, warnings = without_padding(d, d_prime)
    given = pair_columns(d, d_prime, keyed=keyed)
    columns = given
    if not options.keep_columns:
        columns, left_out = _without_bookkeeping(given)
        warnings += [
            f"Left out {listing(names)}, which seems to hold {content}. If the mechanism released it, "
            "set the option keep_columns."
            for content, names in left_out.items()
        ]
    columns, causes = mended(columns, options, loosely=False)
    causes.pop("", None)
    for cause, changed in causes.items():
        remedy = "Both were audited at the coarser one; the option float_bits keeps every bit"
        if "precision" not in cause:
            remedy = "Both were read alike; the option keep_spelling tells them apart"
        warnings.append(f"In {listing([pair.title for pair in changed])}, {cause}. {remedy}.")
    changed_by_values = bool(warnings)

    if renamed := [pair for pair in columns if pair.renamed]:
        matches = [f"{pair.title} with {outcome_name(pair.names[1])}" for pair in renamed]
        warnings.append(
            f"The sides' columns differ in name, and were matched by position: {listing(matches)}."
        )
    if (
        columns != given
        or d.dtype.names != d_prime.dtype.names
        or any(a != b for a, b in (p.names for p in given))
    ):
        d, d_prime = assemble(columns)
    return Comparable(d, d_prime, columns, warnings, changed_by_values)


def mended(
    columns: list[ColumnPair], options: Options, *, loosely: bool
) -> tuple[list[ColumnPair], dict[str, list[ColumnPair]]]:
    """The columns with one spelling and one precision, and those changed for each cause."""
    result, causes = [], dict[str, list[ColumnPair]]()
    for pair in columns:
        changes = [] if options.keep_spelling else list(one_spelling(pair, loosely=loosely))
        latest = changes[-1][0] if changes else pair
        if not options.float_bits and (rounded := one_precision(latest, loosely=loosely)):
            changes.append(rounded)
        for _, cause in changes:
            # One example stands for all the columns with a cause of its kind.
            known = next((other for other in causes if cause[:30] == other[:30]), cause)
            causes.setdefault(known, []).append(pair)
        result.append(changes[-1][0] if changes else pair)
    return result, causes


def listing(names: list[str]) -> str:
    more = len(names) - _NAMES_SHOWN
    return ", ".join(names[:_NAMES_SHOWN]) + f" and {more:,} more" * (more > 0)


def _without_bookkeeping(columns: list[ColumnPair]) -> tuple[list[ColumnPair], dict[str, list[str]]]:
    """The columns that are outputs, and the names of the others by what they hold."""
    found = {}
    for pair in columns if len(columns) > 1 else ():
        sides = [
            side for name, side in zip(("d", "d_prime"), pair.sides, strict=True) if name != pair.lacking
        ]
        contents = [tells_of_the_run(pair.path[-1], side) for side in sides]
        if all(contents):
            found[pair] = str(contents[0])
    outputs = [pair for pair in columns if pair not in found]
    if found and all(is_constant(side) for pair in outputs for side in pair.sides):
        # If nothing else varies, what does vary is the output, unless it is plainly a counter.
        found = {pair: content for pair, content in found.items() if all(map(_is_ordered, pair.sides))}
    if len(found) == len(columns):
        return columns, {}
    left_out: dict[str, list[str]] = {}
    for pair, content in found.items():
        left_out.setdefault(content, []).append(pair.title)
    return [pair for pair in columns if pair not in found], left_out


def _is_ordered(column: Rows) -> bool:
    return is_constant(column) or rises(column) or bool(tells_of_the_run(None, column))


def _missing_rows(rows: Rows) -> Rows:
    """Which runs have nothing but missing values."""
    if rows.dtype.names:
        return np.logical_and.reduce([_missing_rows(column) for column in columns_of(rows).values()])
    if rows.dtype == object:
        found = [value is None or (type(value) is float and value != value) for value in rows.flat]
        missing = np.reshape(np.array(found, bool), rows.shape)
    else:
        missing = rows == "" if rows.dtype.kind == "U" else rows != rows
    return np.asarray(missing.reshape(len(rows), -1).all(axis=1) & bool(rows.size))


def without_padding(d: Rows, d_prime: Rows) -> tuple[Rows, Rows, list[str]]:
    """Cuts off the missing values that a table adds to the shorter of two sides, and says so."""
    ends = [bool(_missing_rows(side[-1:])[0]) for side in (d, d_prime)]
    for at, side in enumerate((d, d_prime)):
        if not ends[at] or len(d) != len(d_prime):
            continue
        missing = _missing_rows(side)
        length = len(side) - int(np.argmin(missing[::-1]))
        tail, total = len(side) - length, int(missing.sum())
        # The chance that so many of the missing outputs stand last, if the runs are in random order.
        chance = math.exp(np.log((total - np.arange(tail)) / (len(side) - np.arange(tail))).sum())
        # Sorting also puts missing values last.
        filled = [column[:length] for column in columns_of(side).values()] or [side[:length]]
        if length > 1 and chance < _CHANCE_PADDING and not any(rises(c) or rises(c[::-1]) for c in filled):
            note = (
                f"The last {tail:,} outputs of {('d', 'd_prime')[at]} are missing, and were left out as "
                "padding to the other side's length. If they are real, set the option keep_padding."
            )
            return (d, side[:length], [note]) if at else (side[:length], d_prime, [note])
    return d, d_prime, []


def likely_slip(d: Rows, d_prime: Rows, options: Options, *, keyed: bool) -> str | None:
    """A difference that would stay after `comparable`, and that is more often a slip in saving than a leak.

    It is `columns` if the sides' columns do not match, and otherwise a sentence.
    """
    columns = pair_columns(d, d_prime, keyed=keyed)
    if not options.keep_columns:
        columns = _without_bookkeeping(columns)[0]
    lacking = [pair for pair in columns if pair.lacking and len(pair.path) == 1]
    if keyed:
        unmatched = len(lacking) == len(columns) and all(side.dtype.names for side in (d, d_prime))
    else:
        shapes = {side.dtype.kind == "V" or side.ndim > 1 for side in (d, d_prime) if side.dtype != object}
        tables = any(side.dtype.names for side in (d, d_prime))
        unmatched = bool(lacking) or (not columns[0].path and (tables or len(shapes) > 1))
    if unmatched:
        return "columns"
    for pair in columns:
        if not options.keep_spelling and words_against_numbers(pair):
            few = replace(pair, d=pair.d[:_ROWS_TO_CHECK], d_prime=pair.d_prime[:_ROWS_TO_CHECK])
            if words_against_numbers(mended([few], options, loosely=False)[0][0]):
                return f"in {pair.title}, {_first_values(pair)}: text on one side and numbers on the other."
        labelled = len(columns) > 1 and not options.keep_columns and is_label_name(pair.path[-1])
        if len(columns) > 1 and not options.keep_columns and all(map(_only_rises, pair.sides)):
            return f"{pair.title} only rises, like row numbers or times; columns.index false keeps it."
        if labelled and differs_as_constant(pair):
            return f"in every row of {pair.title}, {_first_values(pair)}, as if it were a label."
    return None


def _only_rises(column: Rows) -> bool:
    head = column[:_ROWS_TO_CHECK]
    return head.dtype.kind in "iu" and head.ndim == 1 and rises(head) and bool((head[1:] > head[:-1]).all())


def _first_values(pair: ColumnPair) -> str:
    ours, theirs = (outcome_name(side[:1].tolist()[0]) for side in pair.sides)
    return f"d has {ours} where d_prime has {theirs}"


def words_against_numbers(pair: ColumnPair) -> bool:
    if not {"O", "U"} & {side.dtype.kind for side in pair.sides}:
        return False
    types = [
        set(map(type, head[~_missing_rows(head)].tolist()))
        for head in (side[:_ROWS_TO_CHECK] for side in pair.sides)
    ]
    return any(a == {str} and b and b <= {int, float, bool} for a, b in (types, types[::-1]))


def differs_as_constant(pair: ColumnPair) -> bool:
    if not all(map(is_constant, pair.sides)):
        return False
    ours, theirs = (side[:1].tolist()[0] for side in pair.sides)
    return bool(ours != theirs and (ours == ours or theirs == theirs))
