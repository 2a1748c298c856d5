"""Parts one file into its two sides: columns beside each other, or rows with a label."""

from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np

from fdp_engine.internal import Bools
from fdp_services.samples.blanks import without_padding
from fdp_services.samples.models import Columns
from fdp_services.samples.selection import LABEL_NAME, name_key, pick, spread, without_bookkeeping
from fdp_services.samples.spellings import INTEGER, PADDING, kind_of
from fdp_services.samples.table import Column, Table, as_list, counted, quote

_USUAL_PAIRS = """
    d/dp d/d1 d/d2 d0/d1 d1/d2 0/1 1/2 a/b x/y p/q v1/v2 x1/x2 arr0/arr1 false/true out/in without/with
    control/treatment base/neighbour base/neighbor original/neighbour original/neighbor
"""
_PAIRS = {tuple(pair.split("/")) for pair in _USUAL_PAIRS.split()}


def order_of(first: object, second: object) -> tuple[int, int] | None:
    """Which of two names stands for D and which for D′, if they say."""
    names = (name_key(first), name_key(second))
    for d, d_prime in ((0, 1), (1, 0)):
        if (names[d], names[d_prime]) in _PAIRS or _unprimed(names[d_prime]) == names[d]:
            return d, d_prime
    return None


def _unprimed(key: str) -> str | None:
    return key.replace("prime", "", 1) if "prime" in key else None


def primed_columns(table: Table) -> tuple[list[Column], list[Column]] | None:
    """The columns named like `d` and `d_prime`, or like `d_0, d_1` and `d_prime_0, d_prime_1`."""
    by_key = {name_key(column.name): column for column in table.columns if column.name}
    primed = {key: column for key, column in by_key.items() if "prime" in key}
    if not primed or not all(_unprimed(key) in by_key for key in primed):
        return None
    return [by_key[_unprimed(key) or ""] for key in primed], list(primed.values())


def split_sides(table: Table, columns: Columns) -> tuple[Table, Table]:
    table = spread(table)
    if columns.label is not None:
        return _by_label(table, pick(table, columns.label, "label")[0], columns)
    if columns.values is None and columns.d is None and columns.d_prime is None:
        if found := primed_columns(table):
            return _beside(table, *found)
        table = without_bookkeeping(table)
    if columns.d is not None and columns.d_prime is not None:
        names = {column.name for column in table.columns}
        label = None if columns.d in list(names) else _label_holding(table, columns.d, columns.d_prime)
        if label is None:
            return _beside(table, pick(table, columns.d, "d"), pick(table, columns.d_prime, "d_prime"))
        return _by_label(table, label, columns)
    if label := _find_label(table):
        return _by_label(table, label, columns)

    if len(table.columns) == 2 and columns.values is None:
        first, second = table.columns
        if columns.d is not None or columns.d_prime is not None:
            setting = "d" if columns.d is not None else "d_prime"
            chosen = pick(table, getattr(columns, setting), setting)[0]
            pair = ([chosen], [second if chosen is first else first])
            return _beside(table, *(pair if setting == "d" else pair[::-1]))
        if order := order_of(first.name, second.name) if table.named else (0, 1):
            d, d_prime = (table.columns[at] for at in order)
            table.source.note(f"Took {d.title} for D and {d_prime.title} for D′.")
            return _beside(table, [d], [d_prime])
    raise table.source.error(
        f"its columns ({table.listing()}) do not say which outputs are from D and which from D′. "
        "Name them in columns.d and columns.d_prime, or a column of labels in columns.label; "
        "or send one file per side."
    )


def _beside(table: Table, d: list[Column], d_prime: list[Column]) -> tuple[Table, Table]:
    if same := {column.position for column in d} & {column.position for column in d_prime}:
        raise table.source.error(f"columns.d and columns.d_prime name the same column, {same.pop() or 1}.")
    if table.separate or table.source.format in ("npy", "json", "jsonl"):
        return table.having(d), table.having(d_prime)
    return table.having(without_padding(d)), table.having(without_padding(d_prime))


def _label_text(value: Any) -> str:
    return str(value).strip(PADDING).removesuffix(".0")


def _labels(column: Column, rows: int | None = None) -> Counter[str]:
    """How often each label occurs, in the whole column or in `rows` rows spread over it."""
    step = max(len(column) // rows, 1) if rows else 1
    values = column.values[::step]
    if isinstance(values, list) or (isinstance(values, np.ndarray) and values.ndim > 1):
        return Counter(map(_label_text, as_list(values)))
    if isinstance(values, np.ndarray):
        distinct, counts = np.unique(values, return_counts=True)
        pairs = list(zip(distinct.tolist(), counts.tolist(), strict=True))
    else:
        pairs = values.alias("label").value_counts().sort("label").rows()
    labels: Counter[str] = Counter()
    for value, count in pairs:
        labels[_label_text(value)] += count
    return labels


def _label_holding(table: Table, d: object, d_prime: object) -> Column | None:
    if not (isinstance(d, str) and isinstance(d_prime, str)) or INTEGER.fullmatch(d):
        return None
    return next((column for column in table.columns[:50] if {d, d_prime} <= set(_labels(column, 1000))), None)


def _find_label(table: Table) -> Column | None:
    """The one column that can only be the label. Outputs may take two values as well."""
    if len(table.columns) < 2 or len(set(map(len, table.columns))) > 1:
        return None
    seen = {column: _labels(column, 1000) for column in table.columns[:50] + table.columns[50:][-1:]}
    few = [column for column, labels in seen.items() if len(labels) <= 4]
    named = [column for column in few if LABEL_NAME.fullmatch(name_key(column.name))]
    primed = [column for column in few if any("prime" in name_key(label) for label in seen[column])]
    for candidates in (primed, named):
        if len(candidates) == 1:
            return candidates[0]

    paired = [column for column in few if len(seen[column]) == 2]
    if len(table.columns) == 2 and table.named and order_of(*(column.name for column in table.columns)):
        return None
    if len(paired) == 1:
        label = paired[0]
        rest = [text for column in seen if column is not label for text in seen[column]]
        worded = all(kind_of(text) != "number" for text in seen[label]) and not set(rest) & set(seen[label])
        if worded or (len(rest) > 10 and any("." in text for text in rest)):
            return label
    if paired and len(table.columns) == 2:
        raise table.source.error(
            f"{paired[0].title} has two values, and may be a label or the outputs of one side. "
            "Set columns.label, or columns.d and columns.d_prime."
        )
    return None


def _by_label(table: Table, label: Column, columns: Columns) -> tuple[Table, Table]:
    outputs = [column for column in table.columns if column is not label]
    if columns.values is not None:
        outputs = pick(table, columns.values, "values")
    if not outputs or any(len(column) != len(label) for column in outputs):
        raise table.source.error(
            f"{label.title} needs a column of outputs of its own length; set columns.values."
        )

    wanted = _side_labels(label, columns)
    table.source.note(f"By {label.title}, took {quote(wanted[0])} for D and {quote(wanted[1])} for D′.")
    masks = [_rows_labelled(label, text) for text in wanted]
    if not (either := masks[0] | masks[1]).all():
        row = int(np.argmin(either))
        if columns.d is None or columns.d_prime is None:
            raise label.error(
                row,
                f"{quote(label.between(row).head(1)[0])} is a third label. "
                "Mend it, or name two in columns.d and columns.d_prime to leave the rest out.",
            )
        table.source.note(f"Left out {counted(int((~either).sum()), 'row')} with other labels.")
    d, d_prime = (
        replace(table, columns=[column.where(mask) for column in outputs], separate=False) for mask in masks
    )
    if columns.values is None:
        return without_bookkeeping(d), without_bookkeeping(d_prime)
    return d, d_prime


def _side_labels(label: Column, columns: Columns) -> list[str]:
    found = [text for text, _ in _labels(label).most_common(10)]
    given = [None if side is None else _label_text(side) for side in (columns.d, columns.d_prime)]
    spare = [text for text in found[:2] if text not in given]
    if given == [None, None]:
        if len(spare) == 2 and (order := order_of(*spare)):
            return [spare[at] for at in order]
    else:
        wanted = [text if text is not None else spare[0] if len(spare) == 1 else None for text in given]
        if wanted[0] != wanted[1] and all(
            text is not None and _rows_labelled(label, text).any() for text in wanted
        ):
            return [str(text) for text in wanted]
    raise label.source.error(
        f"the labels in {label.title} are {', '.join(map(quote, found))}. "
        "Name the one for D in columns.d and the one for D′ in columns.d_prime."
    )


def _rows_labelled(label: Column, text: str) -> Bools:
    values = label.values
    if isinstance(values, list) or (isinstance(values, np.ndarray) and values.ndim > 1):
        return np.array([_label_text(value) == text for value in as_list(values)], bool)
    if isinstance(values, np.ndarray):
        distinct = np.unique(values)
        return np.isin(values, distinct[[_label_text(value) == text for value in distinct.tolist()]])
    return (values.str.strip_chars(PADDING).str.strip_suffix(".0") == text).to_numpy()
