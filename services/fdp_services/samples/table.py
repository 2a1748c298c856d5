"""What every format is read into: columns that remember where each value came from."""

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from fdp_engine.internal import Bools, Ints
from fdp_services.samples.models import Columns, Format, ReadLimits, SampleFileError, SampleLimitError

if TYPE_CHECKING:
    import polars as pl

Typed: TypeAlias = NDArray[Any] | list[Any]
"""Values whose types the file states. The cells of a text file are a polars Series until they are parsed."""

HEAD_ROWS = 1000
"""The rows from which a layout is recognised. All rows are then held to it."""


@dataclass
class Source:
    """A file being read, and what has been learned about it."""

    part: str
    name: str
    layout: Columns
    limits: ReadLimits
    format: Format = "csv"
    sha256: str = ""
    gzipped: bool = False
    encoding: str | None = None
    encoding_guessed: bool = False
    delimiter: str | None = None
    decimal: str | None = None
    unit: str = "line"
    """What a place in the file is called."""
    sheets: list[str] = field(default_factory=list)
    """The sheets to choose from, if that is why a workbook could not be read."""
    notes: list[str] = field(default_factory=list)

    def error(self, problem: str, line: int | None = None) -> SampleFileError:
        where = self.name if line is None else f"{self.name}, {self.unit} {line}"
        return SampleFileError(f"{where}: {problem}", self.part, line)

    def too_large(self, what: str, limit: float, remedy: str) -> SampleLimitError:
        return SampleLimitError(f"{self.name}: {what} is over the limit of {limit:,}. {remedy}", self.part)

    def note(self, text: str) -> None:
        if text not in self.notes and len(self.notes) < 20:
            self.notes.append(text)

    @property
    def max_rows(self) -> int:
        return self.limits.max_outputs * (2 if self.part == "samples" else 1)

    @property
    def max_columns(self) -> int:
        """Room for the widest outputs of both sides, and for some columns that are not outputs."""
        return 2 * self.limits.max_width + 100

    def check_bytes(self, size: int) -> None:
        if size > self.limits.max_bytes:
            raise self.too_many_bytes()

    def too_many_bytes(self) -> SampleLimitError:
        return self.too_large("its unpacked size in bytes", self.limits.max_bytes, "Send fewer outputs.")

    def check_shape(self, rows: int, columns: int) -> None:
        if rows > self.max_rows:
            raise self.too_many_outputs()
        if columns > self.max_columns:
            raise self.too_wide()
        if rows * columns > self.limits.max_values:
            raise self.too_large("the number of values", self.limits.max_values, "Send fewer outputs.")

    def check_objects(self, count: int) -> None:
        """A value inside a list or an object takes several times the memory of one in an array."""
        if count > (most := self.limits.max_values // 4):
            raise self.too_large("the number of values in lists and objects", most, "NPY may hold more.")

    def too_many_outputs(self) -> SampleLimitError:
        return self.too_large("the number of outputs per side", self.limits.max_outputs, "Send fewer.")

    def too_wide(self) -> SampleLimitError:
        remedy = "Keep one run to a row, and audit fewer coordinates or a score computed from them."
        return self.too_large("the width of an output", self.limits.max_width, remedy)


@dataclass(frozen=True, eq=False)
class Column:
    """One value for each row. In a typed file the value may itself be a list or an object."""

    source: Source
    values: "Typed | pl.Series"
    lines: range | Ints
    name: str | None = None
    position: int | None = None
    """Counted from 1, in a file with several columns."""

    @classmethod
    def of(
        cls, source: Source, values: Typed, name: str | None = None, position: int | None = None
    ) -> "Column":
        return cls(source, values, range(1, len(values) + 1), name, position)

    def __len__(self) -> int:
        return len(self.values)

    @property
    def is_text(self) -> bool:
        return not isinstance(self.values, np.ndarray | list)

    @property
    def title(self) -> str:
        return f"column {quote(self.name)}" if self.name else f"column {self.position or 1}"

    def head(self, rows: int = HEAD_ROWS) -> list[Any]:
        return as_list(self.values[:rows])

    def between(self, start: int, stop: int | None = None) -> "Column":
        return replace(self, values=self.values[start:stop], lines=self.lines[start:stop])

    def where(self, keep: Bools) -> "Column":
        rows = np.flatnonzero(keep)
        values = [self.values[row] for row in rows] if isinstance(self.values, list) else self.values[rows]
        lines = rows + self.lines.start if isinstance(self.lines, range) else self.lines[rows]
        return replace(self, values=values, lines=lines)

    def error(self, row: int, problem: str) -> SampleFileError:
        prefix = f"in {self.title}, " if self.position else ""
        return self.source.error(prefix + problem, int(self.lines[row]))


@dataclass(frozen=True)
class Table:
    """The columns of a file, or of one side in it."""

    source: Source
    columns: list[Column]
    separate: bool = False
    """The columns are arrays stored side by side, as in NPZ, and need not belong together."""
    header_unsure: bool = False
    """All cells are words, so only their frequencies can tell whether the first row is a header."""

    @property
    def named(self) -> bool:
        return any(column.name for column in self.columns)

    def having(self, columns: list[Column]) -> "Table":
        return Table(self.source, columns)

    def listing(self) -> str:
        names = [
            quote(column.name) if column.name else str(column.position or 1) for column in self.columns[:8]
        ]
        return ", ".join(names) + ", …" * (len(self.columns) > 8)


def as_list(values: "Typed | pl.Series") -> list[Any]:
    if isinstance(values, list):
        return values
    return values.tolist() if isinstance(values, np.ndarray) else values.to_list()


def quote(value: object) -> str:
    """A value from the file, short and safe to print."""
    if isinstance(value, str):
        return repr(value if len(value) <= 40 else f"{value[:40]}…")
    return repr(value)[:40]


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"
