"""Reads the keywords `pairs` and `neighbours` into the candidates of a search."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from pydantic import ValidationError

from fdp_engine.models.errors import InputError
from fdp_engine.models.results import Pair
from fdp_engine.neighbours.candidates import MAX_PAIRS, Candidate
from fdp_engine.neighbours.datasets import Dataset
from fdp_engine.neighbours.relations import ANY_NUMBERS, Neighbours, candidates_of, given_fields

PairLike = Pair | Mapping[str, Any] | Sequence[Any]
NeighboursLike = Neighbours | Mapping[str, Any]

ARRAYS_BECAME_LISTS = (
    "An array among the datasets reached the mechanism as a list, on which x * 2 repeats the list and x + y "
    "joins two. Convert it inside the function, or use audit_function(..., batched=True), which keeps types."
)


def typed_candidates(
    pairs: Sequence[PairLike] | None, neighbours: NeighboursLike | None
) -> Iterable[Candidate]:
    """Each dataset has the type that the user gave."""
    _check_one_given(pairs, neighbours)
    if pairs is None:
        return _generated(neighbours, ANY_NUMBERS)
    return [Candidate.of_datasets(*map(Dataset.of, pair)) for pair in _listed(pairs)]


def list_candidates(
    pairs: Sequence[PairLike] | None, neighbours: NeighboursLike | None
) -> tuple[Iterable[Candidate], list[str]]:
    """Arrays and tuples become lists, as batch functions expect. Also gives the warning about that."""
    _check_one_given(pairs, neighbours)
    arrays: list[Any] = []

    def as_lists(value: Any) -> Any:
        if isinstance(value, np.ndarray | np.generic):
            arrays.extend([value] * (value.ndim > 0))
            return value.tolist()
        if isinstance(value, Mapping):
            return {key: as_lists(entry) for key, entry in value.items()}
        return [as_lists(entry) for entry in value] if isinstance(value, list | tuple) else value

    if pairs is not None:
        candidates = typed_candidates([as_lists(pair) for pair in _listed(pairs)], None)
    else:
        fields = given_fields(neighbours) if isinstance(neighbours, Neighbours) else neighbours
        if isinstance(fields, Mapping):
            fields = {name: as_lists(x) if name == "base" else x for name, x in fields.items()}
        candidates = _generated(fields, None)
    return candidates, [ARRAYS_BECAME_LISTS] * bool(arrays)


def _check_one_given(pairs: Any, neighbours: Any) -> None:
    if (pairs is None) == (neighbours is None):
        raise InputError("give either pairs=[(D, D_prime)] or neighbours={'relation': ..., 'base': ...}")


def _generated(neighbours: Any, context: Any) -> Iterable[Candidate]:
    try:
        return candidates_of(Neighbours.model_validate(neighbours, context=context))
    except ValidationError as error:
        raise InputError.from_validation("neighbours", error) from None


def _listed(pairs: Iterable[PairLike]) -> list[tuple[Any, Any]]:
    listed = [_two_datasets(pair) for pair in (pairs if isinstance(pairs, Iterable) else [pairs])]
    if not 1 <= len(listed) <= MAX_PAIRS:
        raise InputError(f"pairs must hold between 1 and {MAX_PAIRS} pairs, got {len(listed)}")
    return listed


def _two_datasets(pair: PairLike) -> tuple[Any, Any]:
    if isinstance(pair, Pair):
        return pair.d, pair.d_prime
    if isinstance(pair, Mapping) and set(pair) == {"d", "d_prime"}:
        return pair["d"], pair["d_prime"]
    if isinstance(pair, list | tuple | np.ndarray) and len(pair) == 2:
        return pair[0], pair[1]
    raise InputError(
        "pairs must be a list of pairs of datasets, as in pairs=[(D, D_prime)], or dicts with d and d_prime"
    )
