"""The values that a column may hold, and those among them that tend to expose faults."""

import datetime
import math
from collections import Counter
from collections.abc import Hashable, Iterable, Iterator
from decimal import Decimal
from itertools import count, islice
from typing import Any, Literal

import numpy as np

from fdp_engine.models.domains import HUGE, ColumnDomain
from fdp_engine.neighbours.datasets import as_json, is_missing
from fdp_engine.neighbours.difference import shown
from fdp_engine.neighbours.tables import Storage

Kind = Literal["integer", "real", "date", "text", "other"]

_FAR = (
    1000  # Times the column's scale: beyond the noise of a sum, yet a count per value still fits in memory.
)
_FAR_IN_TIME = datetime.timedelta(days=3653)
_MOST_GROUPS = 32  # With more distinct values than this, a column of numbers is no grouping.
_FEW_CODES = 5  # So few whole numbers may be codes of categories, even if none repeats.
_SPREAD = 64  # Values to spread one unit's rows over: more groups leak more, and make the dataset larger.


def value_key(value: Any) -> Any:
    """Hashable, and equal for equal values."""
    if is_missing(value):
        return None
    return value if isinstance(value, Hashable) and not isinstance(value, tuple) else repr(value)


class Column:
    """With no domain it may hold any value of its type. Raises ValueError if the domain does not fit."""

    def __init__(self, name: Any, values: list[Any], storage: Storage, domain: ColumnDomain | None) -> None:
        self.name, self._storage = name, storage
        present = [value for value in values if not is_missing(value)]
        self.counts = Counter(map(value_key, present))
        by_key = {value_key(value): value for value in present}
        self.seen = [by_key[key] for key, _ in self.counts.most_common()]
        """The base's values, the commonest first."""
        self._has_missing = len(present) < len(values)
        self.kind = _kind_of(self.seen, storage, domain)

        self.allowed: list[Any] | None = storage.categories
        """Every possible value, if they can be listed."""
        self.bounds: tuple[Any, Any] | None = None
        if domain and domain.values is not None:
            self.allowed = [self.cast(value) for value in domain.values]
        elif domain:
            self._set_range(domain.low, domain.high)
        elif self.seen and all(isinstance(value, bool | np.bool_) for value in self.seen):
            self.allowed = [False, True]
        self._domain = domain

    def check_base(self) -> None:
        """A pair with a record from outside the domain could refute a claim that holds within it."""
        if self._domain is None:
            return
        if self._domain.values is None:
            low, high = self.cast(self._domain.low, exact=False), self.cast(self._domain.high, exact=False)
            outside = [value for value in self.seen if not low <= value <= high]
        else:
            allowed = set(map(value_key, self.allowed or ()))
            outside = [value for value in self.seen if value_key(value) not in allowed]
        if outside:
            raise ValueError(
                f"base holds {shown(as_json(outside[0]))} in the column {self.name!r}, which is outside its "
                "domain; give the column a domain that covers it, or correct base"
            )

    def cast(self, value: Any, *, exact: bool = True) -> Any:
        """A JSON value as the column stores it."""
        dtype, categories, nullable = self._storage
        if categories is not None and value is not None:
            matches = [category for category in categories if as_json(category) == value]
            fits, value = bool(matches), matches[0] if matches else value
        elif value is None:
            fits = nullable
        elif self.kind == "date":
            return self._as_date(value)
        elif dtype is None:
            decimal = self.seen and isinstance(self.seen[0], Decimal) and type(value) in (int, float)
            return Decimal(str(value)) if decimal else value
        elif dtype.kind == "U":
            fits = isinstance(value, str) and len(value) <= dtype.itemsize // 4
        elif not isinstance(value, int | float):
            fits = False
        elif dtype.kind == "f":
            return float(dtype.type(self._within_dtype(value)))
        else:
            fits = not exact or value == int(value) == self._within_dtype(value)
            value = dtype.type(value).item() if exact and fits else value
        if not fits:
            raise ValueError(
                f"the column {self.name!r} cannot hold {shown(value)}; change its dtype in base, or the value"
            )
        return value

    def _as_date(self, value: Any) -> Any:
        model = self.seen[0]
        try:
            date = type(model).fromisoformat(value)
        except (TypeError, ValueError):
            raise ValueError(f"the column {self.name!r} holds dates, so give one as in 2024-01-31") from None
        zone = getattr(model, "tzinfo", None)
        return date.replace(tzinfo=zone) if zone and not date.tzinfo else date

    def _set_range(self, low: Any, high: Any) -> None:
        if self.kind != "date" and (self.kind not in ("integer", "real") or isinstance(low, str)):
            raise ValueError(f"low and high do not fit the column {self.name!r}; list its values")
        if self._storage.categories is not None:
            self.allowed = [value for value in self._storage.categories if low <= value <= high]
            return
        if self.kind == "integer":
            self.bounds = self._within_dtype(math.ceil(low)), self._within_dtype(math.floor(high))
        elif (dtype := self._storage.dtype) is not None:
            # Rounding to a narrow float must not carry a bound out of the range.
            least, most = dtype.type(self.cast(low)), dtype.type(self.cast(high))
            self.bounds = (
                float(np.nextafter(least, most) if float(least) < low else least),
                float(np.nextafter(most, least) if float(most) > high else most),
            )
        else:
            self.bounds = self.cast(low), self.cast(high)
        if self.bounds[0] > self.bounds[1]:
            raise ValueError(f"the column {self.name!r} can hold no value from {low} to {high}")

    def _within_dtype(self, number: Any) -> Any:
        dtype = self._storage.dtype
        if dtype is None or dtype.kind == "b":
            return number if dtype is None else min(max(number, 0), 1)
        if dtype.kind == "f":
            return min(max(number, float(np.finfo(dtype).min)), float(np.finfo(dtype).max))
        return min(max(number, np.iinfo(dtype).min), np.iinfo(dtype).max)

    @property
    def is_grouping(self) -> bool:
        """Whether a mechanism might group by it."""
        repeats = len(self.seen) <= min(_MOST_GROUPS, self.counts.total() / 2)
        return len(self.seen) > 1 and (self.kind == "text" or self.allowed is not None or repeats)

    @property
    def is_identifier(self) -> bool:
        """Whether it may name each row, as the id of a visit does."""
        return self.kind in ("integer", "text") and len(self.seen) == self.counts.total() > 1

    def categories(self) -> list[Any]:
        """The values that a mechanism might count: the base's, the rarest first, then other listed ones."""
        codes = self.kind == "integer" and len(self.seen) <= _FEW_CODES
        if not (self.is_grouping or codes or self.allowed is not None):
            return []
        seen = [x for x in self.seen[::-1] if not self.bounds or self.bounds[0] <= x <= self.bounds[1]]
        return [*seen, *(self.unseen() if self.allowed is not None else ())][:_MOST_GROUPS]

    def typical(self) -> Any:
        return self.seen[0] if self.seen else self.extremes()[0]

    def rarest(self) -> Any:
        """A possible value that the base lacks, if they can be listed; or else the base's rarest."""
        unseen = list(islice(self.unseen(), 1)) if self.allowed is not None else []
        return (unseen or self.seen or self.extremes())[-1]

    def extremes(self) -> list[Any]:
        """A low and a high value. With no domain they lie far outside the base's, or are new to it."""
        if self.bounds:
            return list(self.bounds)
        if self.allowed is not None:
            numeric = all(type(value) in (int, float) for value in self.allowed)
            return [min(self.allowed), max(self.allowed)] if numeric else [self.allowed[0], self.allowed[-1]]
        if self.kind == "date":
            return [_shifted(min(self.seen), -_FAR_IN_TIME), _shifted(max(self.seen), _FAR_IN_TIME)]
        if self.kind in ("integer", "real"):
            scale = float(max([1, *(abs(value) for value in self._finite())]))
            far = float(f"{min(_FAR * scale, HUGE):.0e}")  # A round number reads better in a report.
            return [self.cast(self._within_dtype(self._number(sign * far))) for sign in (-1, 1)]
        seen = self.seen or [None]
        return [seen[-1], next(self.unseen(), seen[0])]

    def _finite(self) -> list[Any]:
        return [value for value in self.seen if abs(value) <= HUGE]

    def _number(self, number: Any) -> Any:
        return int(number) if self.kind == "integer" else float(number)

    def unseen(self) -> Iterator[Any]:
        """Possible values that the base lacks, the nearest first."""
        values: Iterable[Any] = ()
        if self.allowed is not None:
            values = self.allowed
        elif self.kind == "text":
            width = self._storage.dtype.itemsize // 4 if self._storage.dtype is not None else math.inf
            values = (f"unseen {n}" for n in count(1)) if width >= 12 else map(chr, range(0x41, 0x7F))
        elif self.kind in ("integer", "real"):
            top = math.floor(max(self._finite(), default=-1))
            low, high = self.bounds or (self._within_dtype(-HUGE), self._within_dtype(HUGE))
            above = range(top + 1, math.floor(min(high, top + _FAR)) + 1)
            below = range(top, math.ceil(max(low, top - _FAR - len(self.seen))) - 1, -1)
            values = (self.cast(self._number(value)) for part in (above, below) for value in part)
        return (value for value in values if value_key(value) not in self.counts)

    def special(self) -> list[Any]:
        """Extremes, a new value, the rarest one, zero, and a gap if the base has gaps."""
        values = [*self.extremes()[::-1], *islice(self.unseen(), 1), self.rarest()]
        if self.allowed is None and self.kind in ("integer", "real"):
            low, high = self.bounds or (0, 0)
            values += [self.cast(0)] * (low <= 0 <= high)
        return distinct(values + [None] * self._has_missing)

    def edge_cases(self) -> list[Any]:
        """Null, infinite, huge and out-of-range values, as far as the dtype can hold them."""
        values: list[Any] = [None] * self._storage.nullable
        if self.kind in ("integer", "real") and self._storage.categories is None:
            if self._storage.dtype is not None and self.kind == "real":
                values.append(math.inf)
            low, high = (float(value or 0) for value in self.extremes())
            beyond = 10 * (high - low or 1)
            values += [self.cast(self._within_dtype(self._number(x))) for x in (high + beyond, low - beyond)]
            if not any(isinstance(value, Decimal) for value in self.seen[:1]):  # Its precision is limited.
                values += [self.cast(self._within_dtype(x)) for x in (HUGE, -HUGE)]
        return distinct(values)

    def spread(self) -> list[Any]:
        """Many different values, as for one user who appears in every group."""
        values = self.allowed or [*self.seen, *islice(self.unseen(), _SPREAD if self.bounds else 0)]
        return values[:_SPREAD] or self.extremes()

    def draw(self, rng: np.random.Generator) -> Any:
        """A random value: as often a special one as an ordinary one."""
        special = rng.random() < 0.5
        if not special and self.bounds and self.kind != "date":
            low, high = self.bounds
            value = float(low) + (float(high) - float(low)) * rng.random()
            return min(max(self.cast(round(value) if self.kind == "integer" else value), low), high)
        values = self.special() if special else self.allowed or self.seen or self.special()
        return values[rng.integers(len(values))]


def distinct(values: Iterable[Any]) -> list[Any]:
    return list({value_key(value): value for value in values}.values())


def _shifted(date: Any, by: datetime.timedelta) -> Any:
    try:
        return date + by
    except (OverflowError, ValueError):
        return date


def _kind_of(seen: list[Any], storage: Storage, domain: ColumnDomain | None) -> Kind:
    if storage.dtype is not None:
        kinds: dict[str, Kind] = {"i": "integer", "u": "integer", "f": "real", "U": "text"}
        return kinds.get(storage.dtype.kind, "other")
    # In a list, whole numbers between fractional bounds stand for any numbers.
    bounds = [domain.low, domain.high] if domain and type(domain.low) in (int, float) else []
    bounds = [int(x) if seen and x == int(x) else x for x in bounds]  # type: ignore[arg-type]
    if not (values := seen + bounds) or any(isinstance(value, bool) for value in values):
        return "other"
    if seen and all(isinstance(value, datetime.date) for value in seen):
        return "date"
    types: dict[Kind, Any] = {
        "integer": int | np.integer,
        "real": int | float | Decimal | np.integer | np.floating,
        "text": str,
    }
    return next((kind for kind in types if all(isinstance(value, types[kind]) for value in values)), "other")
