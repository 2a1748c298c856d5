"""What every format is read into: a table of columns that remember where each value came from."""

import math
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from fdp_engine.internal import Bools, Ints, Rows
from fdp_services.samples.models import (
    Columns,
    Format,
    ReadLimits,
    SampleFile,
    SampleFileError,
    SampleLimitError,
)

if TYPE_CHECKING:
    import polars as pl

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
    delimiter: str | None = None
    decimal: str | None = None
    unit: str = "line"
    """What a place in the file is called."""
    sheets: list[str] = field(default_factory=list)
    """The sheets of a workbook or the files of an archive, if it could not be read for want of a choice."""
    notes: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, part: str, file: SampleFile, columns: Columns, limits: ReadLimits) -> "Source":
        return cls(part, printable(file.name) or part, columns.for_part(part), limits)

    def error(self, problem: str, line: int | None = None) -> SampleFileError:
        where = self.name if line is None else f"{self.name}, {self.unit} {line}"
        return SampleFileError(f"{where}: {problem}", self.part, line)

    def no_outputs(self) -> SampleFileError:
        return self.error("it is empty, or holds no outputs. Write one output per row.")

    def choose_sheet(self, sheets: list[str], what: str) -> SampleFileError:
        self.sheets = sheets
        if not sheets:
            return self.no_outputs()
        return self.error(
            f"it holds the {what} {', '.join(map(quote, sheets[:10]))}. Name one in columns.sheet, "
            "or one for each side in columns.d_file.sheet and columns.d_prime_file.sheet."
        )

    def too_large(self, what: str, limit: float, remedy: str = "Send fewer outputs.") -> SampleLimitError:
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
            raise self.too_large("its unpacked size in bytes", self.limits.max_bytes)

    def check_shape(self, rows: int, columns: int) -> None:
        if rows > self.max_rows:
            raise self.too_many_outputs()
        if columns > self.max_columns:
            raise self.too_wide()
        if rows * columns > self.limits.max_values:
            raise self.too_large("the number of values", self.limits.max_values)

    def check_objects(self, count: int) -> None:
        """A value inside a list or an object takes several times the memory of one in an array."""
        if count > (most := self.limits.max_values // 4):
            raise self.too_large("the number of values in lists and objects", most, "NPY may hold more.")

    def too_many_outputs(self) -> SampleLimitError:
        return self.too_large("the number of outputs per side", self.limits.max_outputs)

    def too_wide(self) -> SampleLimitError:
        remedy = "Keep one run to a row, and audit fewer coordinates or a score computed from them."
        return self.too_large("the width of an output", self.limits.max_width, remedy)


@dataclass(frozen=True, eq=False)
class Column:
    """One value for each row. The cells of a text file are a polars Series until they are parsed."""

    source: Source
    values: "Rows | pl.Series"
    lines: range | Ints
    name: str | None = None
    position: int | None = None
    """Counted from 1, in a file with several columns. Row labels that stand outside the table have 0."""

    @classmethod
    def of(cls, source: Source, values: Rows, name: str | None = None, at: int | None = None) -> "Column":
        return cls(source, values, range(1, len(values) + 1), name, at)

    def __len__(self) -> int:
        return len(self.values)

    @property
    def is_text(self) -> bool:
        return not isinstance(self.values, np.ndarray)

    @property
    def title(self) -> str:
        return f"column {quote(self.name)}" if self.name else f"column {self.position or 1}"

    def head(self, rows: int = HEAD_ROWS) -> list[Any]:
        values = self.values[:rows]
        return list(values.tolist() if isinstance(values, np.ndarray) else values)

    def sliced(self, start: int | None, stop: int | None = None, step: int | None = None) -> "Column":
        return replace(self, values=self.values[start:stop:step], lines=self.lines[start:stop:step])

    def where(self, keep: Bools) -> "Column":
        rows = np.flatnonzero(keep)
        lines = rows + self.lines.start if isinstance(self.lines, range) else self.lines[rows]
        return replace(self, values=self.values[rows], lines=lines)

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
    keyed: bool = False
    """The names are the keys of objects, and so may be part of the output."""
    header_unsure: bool = False
    """All cells are words, so only their frequencies can tell whether the first row is a header."""

    @property
    def named(self) -> bool:
        return any(column.name for column in self.columns)

    @property
    def width(self) -> int:
        return sum(math.prod(column.values.shape[1:]) for column in self.columns)

    def having(self, columns: list[Column]) -> "Table":
        return Table(self.source, columns, keyed=self.keyed)

    def listing(self) -> str:
        names = [column.title.removeprefix("column ") for column in self.columns[:8]]
        return ", ".join(names) + ", …" * (len(self.columns) > 8)


def objects(values: list[Any]) -> Rows:
    return np.fromiter(values, dtype=object, count=len(values))


def quote(value: object) -> str:
    """A value from the file, short and safe to print."""
    if isinstance(value, str):
        return repr(value if len(value) <= 40 else f"{value[:40]}…")
    return repr(value)[:40]


def printable(name: str) -> str:
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in name[:200])


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"
