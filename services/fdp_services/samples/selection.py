"""Finds the columns that hold outputs, and matches them between the sides."""

import re
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from fdp_services.samples.models import Selection
from fdp_services.samples.separators import counts_up
from fdp_services.samples.spellings import INTEGER, PADDING, kind_of
from fdp_services.samples.table import Column, Table, as_list, counted, quote

_INDEX_NAME = re.compile(r"Unnamed: 0(\.[0-9]+)?|__index_level_[0-9]+__|\.\.\.1|level_0|row\.?names")
_RECORD_NAME = re.compile(
    r"(run|trial|row|sample|request|trace|draw)?(id|no|nr|num|number|index)|idx|i|uuid|run|trial|row|rep|"
    r"replicate|repetition|draw|iter|iteration|seed|time|timestamp|ts|date|datetime|createdat"
)
LABEL_NAME = re.compile(
    r"side|dataset|database|db|label|group|input|source|arm|world|which|neighbou?r|member"
)
_CHOOSE = "Name the outputs in columns.values, or set columns.index to false if it is one of them."


def name_key(name: object) -> str:
    """A name without its case and punctuation, and with ′ spelled out."""
    return re.sub(r"[\W_]", "", re.sub("['′’`´]", "prime", str(name).casefold()))


def pick(table: Table, selection: Selection, setting: str) -> list[Column]:
    """The columns that `selection` names. Rows of vectors or objects are taken apart if need be."""
    references = selection if isinstance(selection, list) else [selection]
    if not (len(table.columns) == 1 and references == [table.columns[0].name]):
        table = spread(table)
    by_name: dict[str | None, list[Column]] = {}
    for column in table.columns:
        by_name.setdefault(column.name, []).append(column)
    picked = []
    for reference in references:
        found = by_name.get(reference) if isinstance(reference, str) else None
        if not found and isinstance(reference, str):
            wanted = reference.strip().casefold()
            found = [column for column in table.columns if (column.name or "").casefold() == wanted]
        if not found and INTEGER.fullmatch(str(reference)):
            found = [column for column in table.columns if (column.position or 1) == int(reference)]
        if not found or len(found) > 1:
            trouble = "several columns have that name" if found else "there is no such column"
            raise table.source.error(
                f"columns.{setting} asks for {quote(reference)}, but {trouble}. "
                f"The columns are {table.listing()}; positions count from 1."
            )
        picked += found
    return picked


def holds_objects(table: Table) -> bool:
    values = table.columns[0].values
    return len(table.columns) == 1 and isinstance(values, list) and set(map(type, values)) == {dict}


def spread(table: Table) -> Table:
    """A single column of objects, or of vectors of one length, as a column for each of their entries."""
    source, column = table.source, table.columns[0]
    values = column.values
    entries: list[tuple[str | None, Any]]
    if len(table.columns) > 1 or column.is_text:
        return table
    if isinstance(values, np.ndarray):
        if values.ndim == 1:
            return table
        entries = [(None, entry) for entry in np.ascontiguousarray(values.T)]
    elif holds_objects(table) and (keys := dict.fromkeys(key for row in values for key in row)):
        source.check_shape(len(values), len(keys))
        entries = [(key, [row.get(key) for row in values]) for key in keys]
    elif set(map(type, values)) == {list} and len(set(map(len, values))) == 1 and values[0]:
        source.check_shape(len(values), len(values[0]))
        entries = [(None, [row[at] for row in values]) for at in range(len(values[0]))]
    else:
        return table
    return table.having(
        [replace(column, values=entry, name=name, position=at) for at, (name, entry) in enumerate(entries, 1)]
    )


def without_bookkeeping(table: Table) -> Table:
    """Leaves out row numbers, seeds and times. They differ between the sides, but no mechanism gave them."""
    source, columns = table.source, table.columns
    if source.layout.index is False or (len(columns) == 1 and not source.layout.index):
        return table
    if source.layout.index and columns[0].position in (1, None):
        columns = spread(table).columns
        if len(columns) == 1:
            raise source.error("columns.index drops the first column, but there is no other.")
        columns = columns[1:]
    kept: list[Column] = []
    for at, column in enumerate(columns):
        is_last_chance = not kept and at == len(columns) - 1
        if not is_last_chance and is_bookkeeping(column, leading=not kept, named=table.named):
            _refuse_footer(column)
            source.note(
                f"Left out {column.title}, which only tells the rows apart; columns.index false keeps it."
            )
        else:
            kept.append(column)
    return replace(table, columns=kept)


def is_bookkeeping(column: Column, *, leading: bool, named: bool) -> bool:
    name = column.name or ""
    if (named and leading and not name) or _INDEX_NAME.fullmatch(name):
        return True
    head = column.head(200)
    if not head or isinstance(head[0], list | dict):
        return False
    if name == "#" or _RECORD_NAME.fullmatch(name_key(name)):
        # Unlike a noisy output of the same name, these are all different or run in order.
        texts = list(map(str, head))
        fractions = any("." in text.removesuffix(".0") and kind_of(text) == "number" for text in texts)
        in_order = _numbers(head) == sorted(_numbers(head)) if _numbers(head) else texts == sorted(texts)
        distinct = len(set(texts))
        if (distinct == len(texts) > 1 and not fractions) or (
            in_order and (distinct > 1 or not _numbers(head))
        ):
            return True
    if counts_up(head):
        return len(head) >= 10 or (leading and len(head) >= 3 and str(head[0]).strip() in ("0", "1"))
    if leading and len(head) >= 20 and _is_distinct_integers(head):
        numbers = _numbers(as_list(column.values))
        return len(set(numbers)) == len(column) and max(numbers) - min(numbers) == len(column) - 1
    return False


def _numbers(cells: list[Any]) -> list[float]:
    """The cells as floats, or nothing if one of them is no number."""
    try:
        return [float(cell) for cell in cells]
    except (TypeError, ValueError, OverflowError):
        return []


def _is_distinct_integers(cells: list[Any]) -> bool:
    return len(set(map(str, cells))) == len(cells) and all(
        INTEGER.fullmatch(str(c).strip(PADDING)) for c in cells
    )


def _refuse_footer(index: Column) -> None:
    """A row of totals shows only by the word in its first cell."""
    if index.is_text and len(index) > 3 and kind_of(index.head(1)[0]) == "number":
        for row in range(max(len(index) - 10, 0), len(index)):
            if kind_of(word := index.values[row]) == "word":
                raise index.error(
                    row, f"{quote(word)} stands among row numbers. Remove the row if it is no output."
                )


def refuse_telltales(first: list[Column], second: list[Column]) -> None:
    """Stops at a column that would tell the sides apart without being an output."""
    if len(first) == 1 or first[0].source.layout.index is False:
        return
    for pair in zip(first, second, strict=True):
        for column in pair:
            if len(column) >= 20 and _only_rises(column.head(200)):
                raise column.source.error(f"{column.title} only rises, like row numbers or times. {_CHOOSE}")
        column, (ours, theirs) = pair[0], map(_constant, pair)
        if ours is None or theirs is None or ours == theirs or len(column) < 3:
            continue
        if kind_of(ours) == "word" or LABEL_NAME.fullmatch(name_key(column.name)):
            raise column.source.error(
                f"{column.title} is always {quote(ours)} here and {quote(theirs)} on the other side, "
                f"like a label. {_CHOOSE}"
            )


def _only_rises(cells: list[Any]) -> bool:
    texts = (str(cell).strip(PADDING) for cell in cells)
    return all(INTEGER.fullmatch(a) and INTEGER.fullmatch(b) and int(a) < int(b) for a, b in pairwise(texts))


def _constant(column: Column) -> str | None:
    """The one value of the column's first rows, if they all have the same."""
    first, *_ = few = column.head(5)
    return str(first) if few.count(first) == len(few) and len(set(map(str, column.head()))) == 1 else None


def aligned(first: Table, second: Table) -> list[Column]:
    """The second side's columns in the first side's order. Both have equally many."""
    ours, theirs = ([(column.name or "").casefold() for column in table.columns] for table in (first, second))
    if ours == theirs or len(ours) == 1:
        return second.columns
    if len(set(ours)) == len(ours) and set(ours) == set(theirs):
        second.source.note("Its columns were put in the other side's order, by name.")
        position = {name: at for at, name in enumerate(theirs)}
        return [second.columns[position[name]] for name in ours]
    shared = set(ours) & set(theirs) - {""}
    if any(our != their and {our, their} & shared for our, their in zip(ours, theirs, strict=True)):
        raise mismatch(first, second)
    second.source.note("Its columns were matched with the other side's by position.")
    return second.columns


def mismatch(first: Table, second: Table) -> Exception:
    return second.source.error(
        f"it has {counted(len(second.columns), 'column')} ({second.listing()}), but {first.source.name} "
        f"has {len(first.columns):,} ({first.listing()}). Name the outputs in columns.values, or in "
        "columns.d and columns.d_prime; if the outputs really differ in length, set columns.ragged."
    )
