"""Says in a line how two datasets differ."""

import json
from collections import Counter
from typing import Any

from fdp_engine.neighbours.datasets import dataset_key

_SHOWN_CHARACTERS = 160
_SHOWN_PLACES = 3
_SHOWN_COLUMNS = 5


def describe_difference(d: Any, d_prime: Any) -> str:
    """Both datasets are JSON."""
    if dataset_key(d) == dataset_key(d_prime):
        return "D and D′ look alike"
    if isinstance(d, list) and isinstance(d_prime, list):
        return _of_lists(d, d_prime)
    if isinstance(d, str) and isinstance(d_prime, str) and d.split() != d_prime.split():
        return _of_lists(d.split(), d_prime.split(), "word")
    if isinstance(d, dict) and isinstance(d_prime, dict) and d.keys() == d_prime.keys():
        return _of_parts({shown(key): (d[key], d_prime[key]) for key in d})
    return f"D′ has {shown(d_prime)} where D has {shown(d)}"


def describe_rows(only_d: list[Any], only_d_prime: list[Any], noun: str = "record") -> str:
    """The line for datasets that are equal but for these rows."""
    if not only_d:
        return f"D′ adds {_some(only_d_prime, noun)}"
    if not only_d_prime:
        return f"D′ lacks {_some(only_d, noun)}"
    return f"D′ replaces {_some(only_d, noun)} with {_some(only_d_prime, noun)}"


def shown(value: Any) -> str:
    text = json.dumps(value, ensure_ascii=False)
    return text if len(text) <= _SHOWN_CHARACTERS else f"{text[:_SHOWN_CHARACTERS]}…"


def shown_values(values: dict[str, Any]) -> str:
    """As in `job = "cook", age = 30`. Of many columns, the first few."""
    parts = [f"{name} = {shown(value)}" for name, value in list(values.items())[:_SHOWN_COLUMNS]]
    return ", ".join(parts + ["…"] * (len(values) > _SHOWN_COLUMNS))


def _some(rows: list[Any], noun: str) -> str:
    if len(rows) == 1:
        return f"the {noun} {shown(rows[0])}"
    if all(row == rows[0] for row in rows):
        return f"{len(rows):,} copies of the {noun} {shown(rows[0])}"
    if not (columns := _columns(rows)):
        return f"{len(rows):,} {noun}s with {_distinct(rows)}"
    fixed = {name: cells[0] for name, cells in columns.items() if all(x == cells[0] for x in cells)}
    varying = [f"{name} takes {_distinct(cells)}" for name, cells in columns.items() if name not in fixed]
    more = len(varying) - _SHOWN_PLACES
    told = " and ".join(varying[:_SHOWN_PLACES] + [f"{more:,} more columns vary"] * (more > 0))
    return f"{len(rows):,} {noun}s{f' with {shown_values(fixed)}' if fixed else ''}, in which {told}"


def _columns(rows: list[Any]) -> dict[str, list[Any]]:
    """Empty unless all the rows have the same fields."""
    first = rows[0]
    if all(isinstance(row, dict) and row.keys() == first.keys() for row in rows):
        return {name: [row[name] for row in rows] for name in first}
    if all(isinstance(row, list) and len(row) == len(first) for row in rows):
        return {f"column {place}": [row[place] for row in rows] for place in range(len(first))}
    return {}


def _distinct(values: list[Any]) -> str:
    found = list({dataset_key(value): value for value in values}.values())
    first = [*map(shown, found[:_SHOWN_PLACES]), *["…"] * (len(found) > _SHOWN_PLACES)]
    return f"{len(found):,} values ({', '.join(first)})"


def _of_lists(d: list[Any], d_prime: list[Any], noun: str = "record") -> str:
    if len(d) == len(d_prime):
        pairs = {f"[{place}]": pair for place, pair in enumerate(zip(d, d_prime, strict=True))}
        # A tuple such as (X, y), whose parts each gain or lose rows.
        resized = (
            isinstance(a, list) and isinstance(b, list) and len(a) != len(b) for a, b in pairs.values()
        )
        if any(resized):
            return _of_parts(pairs)
        changed = [place for place, pair in pairs.items() if dataset_key(pair[0]) != dataset_key(pair[1])]
        if len(changed) == 1:
            old, new = pairs[changed[0]]
            return f"D′ has {shown(new)} at {changed[0]}, where D has {shown(old)}"
        if all(type(entry) in (int, float) for entry in d + d_prime):
            return f"D′ is {shown(d_prime)} where D is {shown(d)}"
    only_d, only_d_prime = _without(d, d_prime), _without(d_prime, d)
    if not only_d and not only_d_prime:
        return f"D′ has the {noun}s of D in another order"
    return describe_rows(only_d, only_d_prime, noun)


def _of_parts(parts: dict[str, tuple[Any, Any]]) -> str:
    changed = [name for name, (one, other) in parts.items() if dataset_key(one) != dataset_key(other)]
    lines = [f"in {name}, {describe_difference(*parts[name])}" for name in changed[:_SHOWN_PLACES]]
    return "; ".join(lines + ["and more"] * (len(changed) > _SHOWN_PLACES))


def _without(rows: list[Any], others: list[Any]) -> list[Any]:
    """The rows that are left when each of `others` cancels one that equals it."""
    unmatched, left = Counter(map(dataset_key, others)), []
    for row in rows:
        key = dataset_key(row)
        unmatched[key] -= 1
        if unmatched[key] < 0:
            left.append(row)
    return left
