"""A neighbouring relation with a base dataset, from which candidate pairs are generated."""

from collections.abc import Iterator, Mapping
from itertools import islice
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import (
    Field,
    JsonValue,
    PrivateAttr,
    StrictBool,
    StrictInt,
    StrictStr,
    ValidationInfo,
    model_validator,
)
from pydantic.functional_validators import ModelWrapValidatorHandler

from fdp_engine.models.domains import HUGE, ColumnDomain, Number
from fdp_engine.models.results import Pair
from fdp_engine.models.values import Value
from fdp_engine.neighbours.candidates import MAX_PAIRS, Candidate, new_pairs
from fdp_engine.neighbours.columns import Column
from fdp_engine.neighbours.datasets import Dataset, as_json, is_json, library_of
from fdp_engine.neighbours.generation import TableNeighbours
from fdp_engine.neighbours.queries import shifted_answers
from fdp_engine.neighbours.tables import Row, Table, check_readable, read_table

ANY_NUMBERS = {"any_numbers": True}
"""The validation context in which a list of numbers needs no range, like any other column."""

_DATA_FIELDS = ("low", "high", "records", "step", "domain")
_ODD_FIELDS = 4

# The first pairs are in memory together, so a large base gets fewer of them.
_MOST_CELLS = 10**7
_FEWEST_PAIRS = 12


class Neighbours(Value):
    """A relation and a dataset to start from. Every pair that it gives satisfies the relation."""

    relation: Literal["replace_record", "add_remove_record", "one_query", "all_queries"]
    base: list[JsonValue] = Field(max_length=100_000)
    """The records, or the queries' true answers. In Python also a pandas or polars table, or an array."""
    low: Number | None = None
    """With `high`, the range of records that are numbers, or of every numeric column."""
    high: Number | None = None
    records: list[JsonValue] | None = Field(None, min_length=1, max_length=16)
    """Records to try, in place of generated ones."""
    step: Annotated[Number, Field(gt=0, le=HUGE)] = 1
    """The queries' sensitivity."""
    edge_cases: StrictBool = False
    """Also try null, huge and out-of-range records; for queries, answers of zero and far from `base`."""
    domain: dict[str, ColumnDomain] | None = None
    """By column. A column that is left out may hold any value of its type, unseen ones too."""
    unit: StrictStr | StrictInt | None = None
    """A column. Neighbours then differ in all the rows of one of its values, such as one user."""

    _typed_base: Dataset | None = PrivateAttr(None)
    """The base as it was given, if that was not JSON."""

    @model_validator(mode="wrap")
    @classmethod
    def _check(cls, given: Any, validate: ModelWrapValidatorHandler[Self], info: ValidationInfo) -> Self:
        if not isinstance(given, Mapping):
            return validate(given)
        fields = {name: _plain(value) if name in _DATA_FIELDS else value for name, value in given.items()}
        base = given.get("base", [])
        check_readable(base)
        typed = not is_json(base, finite=True)
        neighbours = validate(fields | {"base": as_json(base)} if typed else fields)
        if typed:
            neighbours._typed_base = Dataset.of(base)
        neighbours._check_fields()
        if info.context != ANY_NUMBERS:
            neighbours._check_range_of_numbers()
        if next(neighbours._candidates(), None) is None:
            raise ValueError("no neighbour differs from base; give other records or a larger step")
        return neighbours

    def _check_fields(self) -> None:
        ranged = [self.low is not None, self.high is not None]
        if self.relation in ("one_query", "all_queries"):
            if any(ranged) or any(field is not None for field in (self.records, self.domain, self.unit)):
                raise ValueError(
                    f"{self.relation} takes base and step; remove low, high, records, domain, unit"
                )
            if not self.base or not all(type(x) in (int, float) and abs(x) <= HUGE for x in self.base):  # type: ignore[arg-type]
                raise ValueError(f"{self.relation} needs base to be a list of one or more finite numbers")
        elif self.step != 1:
            raise ValueError(f"{self.relation} takes no step; give low and high, or records")
        elif any(ranged) and (not all(ranged) or self.records is not None):
            raise ValueError(f"{self.relation} needs either both low and high, or a list of records")
        elif self.low is not None and self.high is not None and not -HUGE <= self.low < self.high <= HUGE:
            raise ValueError(f"low must be below high, and both within ±{HUGE:g}")
        elif self.records is not None and self.domain is not None:
            raise ValueError("give either a domain from which to generate records, or the records to try")
        elif self.relation == "replace_record" and not self.base:
            raise ValueError("replace_record needs at least one record in base")

    def _check_range_of_numbers(self) -> None:
        """A plain list of numbers has no dtype to say which numbers a mechanism takes."""
        given = [self.low, self.records, self.domain]
        numbers = self._typed_base is None and not any(isinstance(x, str | list | dict) for x in self.base)
        if numbers and self.relation.endswith("record") and given == [None] * 3:
            raise ValueError(f"{self.relation} needs either both low and high, or a list of records")

    def pairs(self) -> list[Pair]:
        """The pairs that a search starts from, as JSON, the likeliest first."""
        return [Pair(d=one.d.json, d_prime=one.d_prime.json) for one in islice(self._candidates(), MAX_PAIRS)]

    @property
    def _given_base(self) -> Any:
        return self._typed_base.value if self._typed_base else self.base

    def _candidates(self) -> Iterator[Candidate]:
        if self.relation in ("one_query", "all_queries"):
            pairs = shifted_answers(
                self.base, self.step, all_queries=self.relation == "all_queries", edge_cases=self.edge_cases
            )
            typed = (
                [Dataset.of(self._like_base(answers), given=answers is self.base) for answers in pair]
                for pair in pairs
                if pair[0] != pair[1]
            )
            return new_pairs((Candidate.of_datasets(*pair) for pair in typed), set())

        table = read_table(self._given_base, whole_records=self.records is not None and self.unit is None)
        unit = None if self.unit is None else _place_of(self.unit, table, "unit")
        space = TableNeighbours(
            table,
            self._columns(table, unit),
            replacing=self.relation == "replace_record",
            unit=unit,
            edge_cases=self.edge_cases,
        )
        if self.records is None and not (self._is_list_of_values(table) and self.low is not None):
            changes = space.generated()
        else:
            usual = self.records or [self.low, self.high]
            rows = [_row_of(record, space) for record in usual]
            odd = _odd_rows(usual, space) if self.edge_cases else []
            changes = space.of_listed(rows, odd)
            if self.records is not None or not space.columns[0].bounds:
                space.varied = []  # Nothing says which other records are possible.
        differing = (
            change
            for change in changes
            if [*map(table.row, change.old_rows)] != [*map(table.row, change.new_rows)]
        )
        return new_pairs((Candidate.of_change(change, space) for change in differing), set())

    def _is_list_of_values(self, table: Table) -> bool:
        return table.flat and self.domain is None and isinstance(self._given_base, list | tuple)

    def _like_base(self, answers: list[Any]) -> Any:
        base = self._given_base
        if isinstance(base, list | tuple | range):
            return tuple(answers) if isinstance(base, tuple) else answers
        if library_of(base) == "pandas":
            return type(base)(answers, index=base.index, name=base.name)
        return type(base)(base.name, answers, strict=False) if library_of(base) else np.array(answers)

    def _columns(self, table: Table, unit: int | None) -> list[Column]:
        domains = {_place_of(name, table, "domain"): domain for name, domain in (self.domain or {}).items()}
        shared = None if self.low is None else ColumnDomain(low=self.low, high=self.high)
        listed = self._is_list_of_values(table)
        columns = []
        for place, (name, storage) in enumerate(zip(table.names, table.storage, strict=True)):
            values = [row[place] for row in table.rows]
            column = Column(name, values, storage, domains.get(place))
            numeric = column.kind in ("integer", "real") or not column.seen
            if shared and numeric and place not in domains and place != unit:
                column = Column(name, values, storage, shared)
            if not listed:
                column.check_base()
            columns.append(column)
        if (
            not table.rows
            and not self.records
            and any(one.kind == "other" and not one.allowed for one in columns)
        ):
            raise ValueError("base is empty, so it does not show what a record holds; give it a record")
        if shared and not listed and not any(column.bounds for column in columns):
            raise ValueError("low and high apply to numeric columns, and base has none; give a domain")
        return columns


def candidates_of(neighbours: Neighbours) -> Iterator[Candidate]:
    """The pairs that a search starts from, in the base's own type. Each is made when it is asked for."""
    base = neighbours.base
    cells = len(base) * (len(base[0]) if base and isinstance(base[0], list | dict) else 1)
    return islice(neighbours._candidates(), min(max(_MOST_CELLS // max(cells, 1), _FEWEST_PAIRS), MAX_PAIRS))


def given_fields(neighbours: Neighbours) -> dict[str, Any]:
    """Its fields, with the base in its own type."""
    return dict(neighbours) | {"base": neighbours._given_base}


def _plain(value: Any) -> Any:
    """JSON is left as it is, so that a NaN in it is refused rather than turned into null."""
    if isinstance(value, ColumnDomain) or is_json(value):
        return value
    if isinstance(value, Mapping):
        return {str(key): _plain(entry) for key, entry in value.items()}
    return as_json(value)


def _place_of(name: str | int, table: Table, field: str) -> int:
    names = list(map(str, table.names))
    if str(name) not in names:
        raise ValueError(f"{field} names the column {name!r}, but base has only {', '.join(names[:20])}")
    return names.index(str(name))


def _row_of(record: Any, space: TableNeighbours) -> Row:
    names = list(map(str, space.table.names))
    if space.table.flat:
        values = [record]
    elif isinstance(record, list) and len(record) == len(names):
        values = record
    elif isinstance(record, dict) and {names[place] for place in space.varied} <= set(record) <= set(names):
        values = [record.get(name) for name in names]
    else:
        raise ValueError(f"each of records needs a value for each column of base: {', '.join(names[:20])}")
    return tuple(
        column.typical() if place == space.unit else column.cast(value)
        for place, (column, value) in enumerate(zip(space.columns, values, strict=True))
    )


def _odd_rows(usual: list[Any], space: TableNeighbours) -> list[Row]:
    """Null, huge and out-of-range records, as far as the base's dtypes can hold them."""
    numbers = [x for x in usual if type(x) in (int, float) and abs(x) <= HUGE]
    if numbers:
        beyond = 10 * (max(numbers) - min(numbers) or 1)
        records = [None, max(numbers) + beyond, min(numbers) - beyond, HUGE, -HUGE]
    else:
        records = [None, *_odd_variants(usual[0])]
    rows = []
    for record in records:
        try:
            rows.append(_row_of(record, space))
        except ValueError:
            continue
    return rows


def _odd_variants(record: Any) -> list[Any]:
    """A record with fields, with one of its first numeric fields null or huge."""
    if not isinstance(record, dict | list):
        return []
    fields = record.items() if isinstance(record, dict) else enumerate(record)
    variants = []
    for name in [name for name, value in fields if type(value) in (int, float)][:_ODD_FIELDS]:
        for odd in (None, HUGE, -HUGE):
            variants.append(record.copy())
            variants[-1][name] = odd
    return variants
