"""Measures of a JSON value that outside input is held to."""

from itertools import chain
from typing import Any


def nests_deeper(document: Any, max_depth: int) -> bool:
    """Whether lists and objects lie inside one another more than `max_depth` times."""
    level = [document] if type(document) in (list, dict) else []
    for _ in range(max_depth):
        parents = [parent.values() if type(parent) is dict else parent for parent in level]
        if {list, dict}.isdisjoint(map(type, chain.from_iterable(parents))):
            return False
        level = [child for child in chain.from_iterable(parents) if type(child) in (list, dict)]
    return bool(level)


def count_values(value: Any) -> int:
    """How many numbers, strings, booleans and nulls it holds, at any depth."""
    if type(value) not in (list, dict):
        return 1
    children = value.values() if type(value) is dict else value
    return len(value) if {list, dict}.isdisjoint(map(type, children)) else sum(map(count_values, children))
