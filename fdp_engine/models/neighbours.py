"""Candidate pairs of datasets under a neighbouring relation."""

import json
import math
from collections.abc import Iterator
from itertools import combinations, islice
from typing import Annotated, Any, Literal, Self

from pydantic import Field, JsonValue, StrictBool, StrictFloat, StrictInt, model_validator

from fdp_engine.models.results import Pair
from fdp_engine.models.values import Value

MAX_PAIRS = 256
_HUGE = 1e300

Number = StrictInt | StrictFloat
Dataset = list[Any]


def dataset_key(dataset: JsonValue) -> str:
    """Equal for datasets that a mechanism receives alike."""
    return json.dumps(dataset, sort_keys=True, default=repr)


class Neighbours(Value):
    """A relation and a dataset to start from. Every pair that it gives satisfies the relation."""

    relation: Literal["replace_record", "add_remove_record", "one_query", "all_queries"]
    base: list[JsonValue] = Field(max_length=100_000)
    """The records, or the queries' true answers."""
    low: Number | None = None
    high: Number | None = None
    records: list[JsonValue] | None = Field(None, min_length=1, max_length=16)
    """Records to try, in place of the numbers from `low` to `high`."""
    step: Annotated[Number, Field(gt=0, le=_HUGE)] = 1
    """The queries' sensitivity."""
    edge_cases: StrictBool = False
    """Also try null, huge and out-of-range records; for queries, answers of zero and far from `base`."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        ranged = [self.low is not None, self.high is not None]
        if self.relation in ("one_query", "all_queries"):
            if any(ranged) or self.records is not None:
                raise ValueError(f"{self.relation} takes base and step; remove low, high and records")
            if not self.base or not all(type(x) in (int, float) and abs(x) <= _HUGE for x in self.base):  # type: ignore[arg-type]
                raise ValueError(f"{self.relation} needs base to be a list of one or more finite numbers")
        elif self.step != 1:
            raise ValueError(f"{self.relation} takes no step; give low and high, or records")
        elif not (all(ranged) if self.records is None else not any(ranged)):
            raise ValueError(f"{self.relation} needs either both low and high, or a list of records")
        elif self.low is not None and self.high is not None and not -_HUGE <= self.low < self.high <= _HUGE:
            raise ValueError(f"low must be below high, and both within ±{_HUGE:g}")
        elif self.relation == "replace_record" and not self.base:
            raise ValueError("replace_record needs at least one record in base")
        if next(self._distinct(), None) is None:
            raise ValueError("no neighbour differs from base; give other records or a larger step")
        return self

    def pairs(self) -> list[Pair]:
        """The candidates, the likeliest first."""
        return [Pair(d=d, d_prime=d_prime) for d, d_prime in islice(self._distinct(), MAX_PAIRS)]

    def _distinct(self) -> Iterator[tuple[Dataset, Dataset]]:
        generate = {"replace_record": self._replaced, "add_remove_record": self._added_or_removed}
        seen = set()
        for d, d_prime in generate.get(self.relation, self._shifted)():
            keys = frozenset((dataset_key(d), dataset_key(d_prime)))
            if d != d_prime and keys not in seen:
                seen.add(keys)
                yield d, d_prime

    def _usual_records(self) -> list[Any]:
        return self.records or [self.low, self.high]

    def _odd_records(self) -> list[Any]:
        if not self.edge_cases:
            return []
        numbers = [x for x in self._usual_records() if type(x) in (int, float) and abs(x) <= _HUGE]
        if not numbers:
            return [None, *_odd_variants(self._usual_records()[0])]
        low, high = min(numbers), max(numbers)
        beyond = 10 * (high - low or 1)
        return [None, high + beyond, low - beyond, _HUGE, -_HUGE]

    def _ends(self) -> list[int]:
        return sorted({0, len(self.base) - 1})

    def _replaced(self) -> Iterator[tuple[Dataset, Dataset]]:
        def with_record(place: int, record: Any) -> Dataset:
            return [*self.base[:place], record, *self.base[place + 1 :]]

        usual = self._usual_records()
        for place in self._ends():
            yield from ((self.base, with_record(place, record)) for record in usual)
        for one, other in combinations(usual, 2):
            yield with_record(0, one), with_record(0, other)
        yield from ((self.base, with_record(0, record)) for record in self._odd_records())

    def _added_or_removed(self) -> Iterator[tuple[Dataset, Dataset]]:
        """The smaller dataset is always D."""
        for record in self._usual_records() + self._odd_records():
            yield self.base, [*self.base, record]
        if self.base:
            yield from (([*self.base[:place], *self.base[place + 1 :]], self.base) for place in self._ends())
        if self.edge_cases:
            yield from (([], [record]) for record in self._usual_records())

    def _shifted(self) -> Iterator[tuple[Dataset, Dataset]]:
        """The patterns of Ding et al., "Detecting Violations of Differential Privacy" (2018)."""
        size, half = len(self.base), len(self.base) // 2
        places = range(size) if self.relation == "one_query" and size <= 16 else self._ends()
        signs = (1, -1)
        moves = [[sign * (i == place) for i in range(size)] for place in places for sign in signs]
        if self.relation == "all_queries":
            moves += [
                [sign if i == place else -sign for i in range(size)] for place in places for sign in signs
            ]
            moves += [[sign] * half + [-sign] * (size - half) for sign in signs]
            moves += [[sign] * size for sign in signs]

        far = 10**6 * self.step
        starts: list[Dataset] = [self.base, [0] * size, [far] * size] if self.edge_cases else [self.base]
        for start in starts:
            yield from ((start, self._moved(start, move)) for move in moves)
            if self.relation == "all_queries" and half:
                late, early = [0] * half + [-1] * (size - half), [-1] * half + [0] * (size - half)
                yield self._moved(start, late), self._moved(start, early)

    def _moved(self, answers: Dataset, move: list[int]) -> Dataset:
        def shift(answer: Any, sign: int) -> Any:
            moved = answer + sign * self.step
            # Rounding must not carry an answer further than the sensitivity allows.
            while abs(moved - answer) > self.step:
                moved = math.nextafter(moved, answer)
            return moved

        return [shift(answer, sign) if sign else answer for answer, sign in zip(answers, move, strict=True)]


def _odd_variants(record: Any) -> list[Any]:
    """A record with fields, with one of its first numeric fields null or huge."""
    if not isinstance(record, dict | list):
        return []
    fields = record.items() if isinstance(record, dict) else enumerate(record)
    variants = []
    for name in [name for name, value in fields if type(value) in (int, float)][:4]:
        for odd in (None, _HUGE, -_HUGE):
            variants.append(record.copy())
            variants[-1][name] = odd
    return variants
