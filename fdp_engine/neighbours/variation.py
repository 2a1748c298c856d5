"""Random variations of a pair, for a search that climbs towards the pairs that leak most."""

from dataclasses import replace

import numpy as np

from fdp_engine.neighbours.changes import Change
from fdp_engine.neighbours.datasets import as_json
from fdp_engine.neighbours.difference import shown
from fdp_engine.neighbours.generation import MOST_ROWS, TableNeighbours
from fdp_engine.neighbours.groups import GROUP_SIZES
from fdp_engine.neighbours.records import with_value

_FEWEST_SHARED = 4  # Fewer rows amplify a leak further, but few mechanisms are meant for them.


def vary(change: Change, space: TableNeighbours, rng: np.random.Generator) -> Change:
    """One step away from `change`, and a pair of neighbours like it. It may equal `change`."""
    # The record that differs matters most often, so it is varied most often.
    steps = [_another_value] * 3 + [_other_shared_values] * 2 + [_at_the_other_end]
    steps += [_another_old_value] if space.replacing else [_fewer_shared_rows]
    steps += [_more_rows] if space.unit is not None else []
    steps += [_another_group_size] if space.groups.values else []
    return steps[rng.integers(len(steps))](change, space, rng)


def _set_at_random(
    change: Change, places: frozenset[int], space: TableNeighbours, rng: np.random.Generator
) -> Change:
    column = space.varied[rng.integers(len(space.varied))]
    value = space.columns[column].draw(rng)
    return change.edited(places, lambda entry: with_value(space.table.row(entry), column, value))


def _another_value(change: Change, space: TableNeighbours, rng: np.random.Generator) -> Change:
    return _set_at_random(change, change.new, space, rng)


def _another_old_value(change: Change, space: TableNeighbours, rng: np.random.Generator) -> Change:
    return _set_at_random(change, change.old, space, rng)


def _other_shared_values(change: Change, space: TableNeighbours, rng: np.random.Generator) -> Change:
    """All shared rows go to the extreme opposite the new record, which then stands out most."""
    place = space.varied[rng.integers(len(space.varied))]
    column = space.columns[place]
    low, high = column.extremes()
    now = as_json(space.table.row(change.new_rows[0])[place])
    value = low if now == as_json(high) else high if now == as_json(low) else (low, high)[rng.integers(2)]
    shared = set(range(len(change.rows))) - change.old - change.new
    varied = change.edited(shared, lambda entry: with_value(space.table.row(entry), place, value))
    opening = "have " if space.table.flat else f"have {space.table.label(place)} = "
    line = f"{opening}{shown(as_json(value))} in all other rows"
    outdated = {f"{opening}{shown(as_json(end))} in all other rows" for end in (low, high)}
    return replace(varied, context=(*(one for one in change.context if one not in outdated), line))


def _another_group_size(change: Change, space: TableNeighbours, rng: np.random.Generator) -> Change:
    """The likelier sizes come first in their list, and the lesser of two draws favours them."""
    size = GROUP_SIZES[rng.integers(len(GROUP_SIZES), size=2).min()]
    return space.groups.sized(change, size, list(space.groups.values))


def _at_the_other_end(change: Change, space: TableNeighbours, rng: np.random.Generator) -> Change:
    place = None if 0 in change.old | change.new else 0
    return Change.between(
        change.shared, change.old_rows, change.new_rows, place=place, context=change.context
    )


def _fewer_shared_rows(change: Change, space: TableNeighbours, rng: np.random.Generator) -> Change:
    """In a small dataset one record moves a mean or a model further."""
    shared = change.shared[::4]
    if len(shared) < _FEWEST_SHARED:
        return change
    context = [line for line in change.context if not line.startswith("keep only")]
    return Change.between(
        shared, [], change.new_rows, context=(*context, f"keep only {len(shared):,} of the other rows")
    )


def _more_rows(change: Change, space: TableNeighbours, rng: np.random.Generator) -> Change:
    old, new = ((rows * 4)[:MOST_ROWS] for rows in (change.old_rows, change.new_rows))
    return Change.between(change.shared, old, new, context=change.context)
