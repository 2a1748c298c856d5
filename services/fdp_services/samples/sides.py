"""Parts one file into its two sides: columns beside each other, or rows with a label."""

from collections import Counter
from typing import Any

import numpy as np

from fdp_engine.internal import Bools, Rows, printed, recording
from fdp_services.samples.models import Columns
from fdp_services.samples.selection import pick, sample_of, spread, values_of, without_index
from fdp_services.samples.table import Column, Table, counted, quote

_USUAL_PAIRS = """
    d/dp d/d1 d/d2 d0/d1 d1/d2 0/1 1/2 .1/1 a/b x/y p/q v1/v2 x1/x2 arr0/arr1 false/true out/in without/with
    control/treatment base/neighbour base/neighbor original/neighbour original/neighbor column0/column1
    nonmember/member excluded/included c0/c1 column1/column2
"""
_PAIRS = {tuple(pair.split("/")) for pair in _USUAL_PAIRS.split()}
_MANY_VALUES = 10  # Beside a column with more distinct values, one with two is no side of the same mechanism.


def order_of(first: object, second: object) -> tuple[int, int] | None:
    """Which of two names stands for D and which for D′, if they say."""
    names = (recording.name_key(first), recording.name_key(second))
    for d, d_prime in ((0, 1), (1, 0)):
        if (names[d], names[d_prime]) in _PAIRS or _unprimed(names[d_prime]) == names[d]:
            return d, d_prime
    return None


def _unprimed(key: str) -> str | None:
    return key.replace("prime", "", 1) if "prime" in key else None


def primed_columns(table: Table) -> tuple[list[Column], list[Column]] | None:
    """The columns named like `d` and `d_prime`, or like `d_0, d_1` and `d_prime_0, d_prime_1`."""
    by_key = {recording.name_key(column.name): column for column in table.columns if column.name}
    primed = {key: column for key, column in by_key.items() if "prime" in key}
    if not primed or not all(_unprimed(key) in by_key for key in primed):
        return None
    return [by_key[_unprimed(key) or ""] for key in primed], list(primed.values())


def split_sides(table: Table, columns: Columns) -> tuple[Table, Table]:
    table = spread(table, any_keys=True)
    if columns.label is not None:
        return by_label(table, pick(table, columns.label, "label")[0], columns)
    if columns.d is not None and columns.d_prime is not None:
        if label := _label_holding(table, columns.d, columns.d_prime):
            return by_label(table, label, columns)
        return _beside(table, pick(table, columns.d, "d"), pick(table, columns.d_prime, "d_prime"))
    if (columns.values, columns.d, columns.d_prime) == (None,) * 3 and (found := primed_columns(table)):
        return _beside(table, *found)
    if label := _find_label(table):
        return by_label(table, label, columns)

    outputs = table.having(_candidates(table))
    if len(outputs.columns) == 2 and columns.values is None:
        first, second = outputs.columns
        if columns.d is not None or columns.d_prime is not None:
            setting = "d" if columns.d is not None else "d_prime"
            chosen = pick(table, getattr(columns, setting), setting)[0]
            pair = ([chosen], [second if chosen is first else first])
            return _beside(table, *(pair if setting == "d" else pair[::-1]))
        if order := order_of(first.name, second.name) if outputs.named else (0, 1):
            d, d_prime = (outputs.columns[at] for at in order)
            table.source.note(f"Took {d.title} for D and {d_prime.title} for D′.")
            return _beside(table, [d], [d_prime])
    raise table.source.error(
        f"its columns ({table.listing()}) do not say which outputs are from D and which from D′. "
        "Name them in columns.d and columns.d_prime, or a column of labels in columns.label; "
        "or send one file per side."
    )


def _candidates(table: Table) -> list[Column]:
    """The columns that may be outputs or labels."""
    columns = without_index(table).columns
    if table.source.layout.index is False or not 2 < len(columns) < 100:
        return columns
    return [c for c in columns if not recording.tells_of_the_run(c.name, sample_of(c))] or columns


def _beside(table: Table, d: list[Column], d_prime: list[Column]) -> tuple[Table, Table]:
    if same := {column.position for column in d} & {column.position for column in d_prime}:
        raise table.source.error(f"columns.d and columns.d_prime name the same column, {same.pop() or 1}.")
    return Table(table.source, d), Table(table.source, d_prime)


def _text(label: Any) -> str:
    return str(label).removesuffix(".0")


def _labels(values: Rows) -> Counter[str]:
    """How often each label occurs."""
    if values.dtype == object or values.ndim > 1:
        return Counter(map(_text, values.tolist()))
    distinct, counts = np.unique(values, return_counts=True)
    return Counter(dict(zip(map(_text, distinct.tolist()), counts.tolist(), strict=True)))


def _label_holding(table: Table, d: object, d_prime: object) -> Column | None:
    if not isinstance(d, str) or printed.INTEGER.fullmatch(d) or d in [c.name for c in table.columns]:
        return None
    return next((c for c in table.columns[:50] if {d, str(d_prime)} <= set(_labels(sample_of(c)))), None)


def _find_label(table: Table) -> Column | None:
    """The one column that can only be the label. Outputs may take two values as well."""
    if len(table.columns) < 2 or len(set(map(len, table.columns))) > 1:
        return None
    seen = {c: _labels(sample_of(c)) for c in table.columns[:50] + table.columns[50:][-1:]}
    few = [column for column, labels in seen.items() if 2 <= len(labels) <= 4]
    primed = [column for column in few if any("prime" in recording.name_key(text) for text in seen[column])]
    named = [column for column in few if column.name != "y" and recording.is_label_name(column.name)]
    paired = [column for column in few if len(seen[column]) == 2]
    # The keys of `pd.concat` stand in a first column without a name.
    keys = [column for column in paired if table.named and column is table.columns[0] and not column.name]
    for found in (primed, named, [column for column in named if order_of(*list(seen[column])[:2])], keys):
        if len(found) == 1:
            return found[0]

    outputs = [column for column in _candidates(table) if column in seen]
    paired = [column for column in paired if column in outputs]
    if len(paired) == 1:
        label = paired[0]
        rest = {text for column in outputs if column is not label for text in seen[column]}
        worded = all(printed.kind_of(text) != "number" for text in seen[label]) and not rest & set(
            seen[label]
        )
        if rest and (worded or (len(rest) > _MANY_VALUES and any("." in text for text in rest))):
            return label
    if paired and len(outputs) == 2:
        ours, theirs = (set(seen[column]) for column in outputs)
        as_sides = all(column.name for column in outputs) and order_of(*(column.name for column in outputs))
        if not as_sides or len(ours | theirs) > 3 or not ours & theirs:
            raise table.source.error(
                f"{paired[0].title} has two values, and may be a label or the outputs of one side. "
                "Set columns.label, or columns.d and columns.d_prime."
            )
    return None


def by_label(table: Table, label: Column, columns: Columns) -> tuple[Table, Table]:
    outputs = [column for column in table.columns if column is not label]
    if columns.values is not None:
        outputs = pick(table, columns.values, "values")
    if not outputs or any(len(column) != len(label) for column in outputs):
        problem = f"{label.title} needs a column of outputs of its own length; set columns.values."
        raise table.source.error(problem)

    values = values_of(label, strict=False)
    wanted = _side_labels(label, _labels(values), columns)
    label.source.note(
        f"By the labels in {label.title}, took {quote(wanted[0])} for D and {quote(wanted[1])} for D′."
    )
    masks = [_rows_labelled(values, text) for text in wanted]
    if not (either := masks[0] | masks[1]).all():
        row = int(np.argmin(either))
        if columns.d is None or columns.d_prime is None:
            raise label.error(
                row,
                f"{quote(label.sliced(row).head(1)[0])} is a third label. "
                "Mend it, or name two in columns.d and columns.d_prime to leave the rest out.",
            )
        table.source.note(f"Left out {counted(int((~either).sum()), 'row')} with other labels.")
    d, d_prime = (table.having([column.where(mask) for column in outputs]) for mask in masks)
    return (without_index(d), without_index(d_prime)) if columns.values is None else (d, d_prime)


def _side_labels(label: Column, counts: Counter[str], columns: Columns) -> list[str]:
    found = [text for text, _ in counts.most_common(10)]
    # The labels have been parsed, so TRUE is True and 01 is 1.
    given = [
        None if side is None else str(side) if str(side) in counts else _text(printed.parse_cell(str(side)))
        for side in (columns.d, columns.d_prime)
    ]
    spare = [text for text in found[:2] if text not in given]
    if given == [None, None]:
        if len(spare) == 2 and (order := order_of(*spare)):
            return [spare[at] for at in order]
    else:
        wanted = [text if text is not None else spare[0] if len(spare) == 1 else None for text in given]
        if wanted[0] != wanted[1] and all(text in counts for text in wanted):
            return [str(text) for text in wanted]
    raise label.source.error(
        f"the labels in {label.title} are {', '.join(map(quote, found))}. "
        "Name the one for D in columns.d and the one for D′ in columns.d_prime."
    )


def _rows_labelled(values: Rows, text: str) -> Bools:
    if values.dtype == object or values.ndim > 1:
        return np.array([_text(value) == text for value in values.tolist()], bool)
    distinct = np.unique(values)
    return np.isin(values, distinct[[_text(value) == text for value in distinct.tolist()]])
