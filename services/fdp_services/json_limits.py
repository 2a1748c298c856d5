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
