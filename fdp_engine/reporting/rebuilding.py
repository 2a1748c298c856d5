"""Turns a dataset's JSON back into the type, columns and dtypes of the base that it was made from."""

from collections import defaultdict
from typing import Any

import numpy as np

from fdp_engine.models.errors import InputError
from fdp_engine.neighbours.columns import Column
from fdp_engine.neighbours.datasets import as_json, dataset_key, is_json, library_of
from fdp_engine.neighbours.tables import Entry, Table, check_readable, read_table


def rebuilt(dataset: Any, base: Any) -> Any:
    """Raises InputError if `base` cannot hold the dataset."""
    try:
        check_readable(base)
        if not isinstance(dataset, list):
            raise ValueError("the dataset is no list of records")
        if is_json(base, finite=True):
            return dataset
        if library_of(base) or isinstance(base, list | tuple | range):
            return _as_table(dataset, base)
        return _as_array(dataset, base)
    except (TypeError, ValueError) as error:
        raise InputError(f"the pair does not fit this base; give the one that was audited: {error}") from None


def _as_array(records: list[Any], base: Any) -> Any:
    model = np.asarray(base)
    rows = list(map(tuple, records)) if model.dtype.names else records
    array = np.array(rows, model.dtype).reshape(len(rows), *model.shape[1:])
    return base.new_tensor(array) if hasattr(base, "new_tensor") else array


def _as_table(records: list[Any], base: Any) -> Any:
    """The base's own rows are taken from it, so they keep their labels and whatever JSON cannot hold."""
    table = read_table(base)
    unused = defaultdict(list)
    for place, record in reversed(list(enumerate(as_json(base)))):
        unused[dataset_key(record)].append(place)
    columns = [
        Column(name, [row[place] for row in table.rows], table.storage[place], None)
        for place, name in enumerate(table.names)
    ]
    known = [{dataset_key(as_json(value)): value for value in column.seen} for column in columns]
    entries: list[Entry] = []
    for record in records:
        if places := unused.get(dataset_key(record)):
            entries.append(places.pop())
        else:
            entries.append(tuple(map(_cell, _values(record, table), columns, known)))
    return table.build(entries)


def _values(record: Any, table: Table) -> list[Any]:
    names = list(map(str, table.names))
    if table.flat and not isinstance(record, dict):
        return [record]
    if isinstance(record, dict) and set(record) == set(names):
        return [record[name] for name in names]
    if isinstance(record, list) and len(record) == len(names):
        return record
    raise ValueError(f"its records do not have the columns {', '.join(names[:20])}")


def _cell(value: Any, column: Column, known: dict[str, Any]) -> Any:
    if (key := dataset_key(value)) in known:
        return known[key]
    return float(value) if column.kind == "real" and value in ("inf", "-inf") else column.cast(value)
