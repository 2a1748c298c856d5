"""What a caller says about sample files, and what the reader says back."""

import codecs
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import Field, StrictBool, StrictInt, StrictStr, field_validator, model_validator

from fdp_engine import InputError
from fdp_engine.internal import Outputs, Value

Format = Literal["csv", "json", "jsonl", "npy", "npz", "parquet", "arrow", "xlsx"]
Name = Annotated[StrictStr, Field(max_length=500)]
Reference = Name | Annotated[StrictInt, Field(ge=0, le=10**9)]
Selection = Reference | Annotated[list[Reference], Field(min_length=1, max_length=10_000)]

# Python also registers codecs that are no character sets, and some of those take quadratic time.
_NO_CHARACTER_SETS = {"idna", "punycode", "raw-unicode-escape", "undefined", "unicode-escape", "utf-7"}


class Layout(Value):
    """How a file is laid out. Whatever is unset is recognised from the file."""

    format: Format | None = None
    """`csv` covers every kind of delimited or plain text."""
    encoding: Name | None = None
    """The character set of a text file, such as `utf-8` or `cp1252`."""
    delimiter: Literal[",", ";", "\t", "|", " ", "none"] | None = None
    """A space stands for any run of white space; `none` reads each line as one value."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark. The other mark may then group thousands."""
    header: StrictBool | None = None
    """Whether the first row names the columns."""
    skip_rows: int | None = Field(None, ge=0, le=10_000, strict=True)
    """The number of lines above the table."""
    index: StrictBool | None = None
    """True drops the first column as row names; false keeps every column."""
    blanks: Literal["skip", "missing"] | None = None
    """Whether empty rows, and the empty end of a shorter side, are skipped or are missing outputs."""
    ragged: StrictBool | None = None
    """Whether outputs may be lists that differ in length."""
    sheet: Name | None = None
    """The sheet of a workbook, or the file or folder in a zip archive."""

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, encoding: str | None) -> str | None:
        if encoding is None:
            return None
        try:
            name = codecs.lookup(encoding).name
            "".encode(name)
        except (LookupError, ValueError):
            name = None
        if name is None or name in _NO_CHARACTER_SETS:
            raise ValueError("unknown character set; use a name such as utf-8, utf-16 or cp1252")
        return name


class Columns(Layout):
    """Where the outputs are in the files. A column is given by name, or by position counting from 1."""

    d: Selection | None = None
    """The column or columns with the outputs on D; with `label`, the label of those rows."""
    d_prime: Selection | None = None
    """The same for D′."""
    values: Selection | None = None
    """The column or columns with the outputs, where they are the same for both sides."""
    label: Reference | None = None
    """In a file with both sides, the column that says which side a row belongs to."""
    kind: Literal["numbers", "text", "mixed"] | None = None
    """`numbers` refuses any word, `text` keeps cells as written, `mixed` allows words among numbers."""
    d_file: Layout | None = None
    """Layout settings for the side D alone."""
    d_prime_file: Layout | None = None
    """Layout settings for the side D′ alone."""

    @model_validator(mode="after")
    def _one_meaning(self) -> Self:
        sides = (self.d, self.d_prime)
        if self.label is not None and any(isinstance(side, list) for side in sides):
            raise ValueError("with label, d and d_prime are one label each; put the columns in values")
        if self.label is None and self.values is not None and sides != (None, None):
            raise ValueError("give values, or d and d_prime; both go together only with label")
        return self

    def engine_options(self) -> dict[str, Any]:
        """The options by which the engine leaves alone what these settings have decided."""
        layouts = [self.for_part(side) for side in ("d", "d_prime")]
        picked = self.values is not None or (self.label is None and isinstance(self.d, list))
        decided = {
            "keep_columns": picked or any(layout.index is False for layout in layouts),
            "keep_spelling": self.kind == "text",
            "keep_padding": any(layout.blanks == "missing" for layout in layouts),
        }
        return {option: True for option, is_set in decided.items() if is_set}

    def for_part(self, part: str) -> Self:
        """The settings for one part: its own, over those for all files."""
        own = {"d": self.d_file, "d_prime": self.d_prime_file}.get(part)
        return self.model_copy(update=own.model_dump(exclude_none=True)) if own else self


class ReadLimits(Value):
    """Caps on what reading one file may cost."""

    max_bytes: int = Field(2**30, ge=1)
    """The file's size after decompression."""
    max_outputs: int = Field(20_000_000, ge=1)
    """Outputs per side."""
    max_values: int = Field(200_000_000, ge=1)
    """Rows times columns. JSON, whose values take more memory, may hold a quarter as many."""
    max_width: int = Field(4096, ge=1)
    """Entries in one output."""
    max_json_bytes: int = Field(2**29, ge=1)
    max_json_depth: int = Field(32, ge=2, le=200)
    max_seconds: float = Field(120.0, gt=0)
    """The time to decode a Parquet file or a workbook."""


class FileReading(Value):
    """How one side's outputs were read."""

    side: Literal["d", "d_prime", "scores"]
    part: Literal["d", "d_prime", "samples", "scores"]
    name: str
    sha256: str
    """Of the file as it was given."""
    format: Format
    gzipped: bool = False
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    header: list[str] | None = None
    """The names of the columns that were used, up to the first 20."""
    rows: int
    """The number of outputs."""
    outputs: str
    """Their kind, such as `numbers` or `vectors of 3`."""
    notes: list[str] = Field(default_factory=list)
    """What was skipped or assumed."""

    def describe(self) -> str:
        """The reading in one line, without the notes."""
        facts = [f"gzipped {self.format}" if self.gzipped else self.format]
        if self.encoding:
            facts.append(self.encoding)
        if self.delimiter:
            facts.append(f"separated by {self.delimiter!r}")
        if self.decimal == ",":
            facts.append("decimal commas")
        if self.header:
            names = ", ".join(map(repr, self.header[:4])) + ", …" * (len(self.header) > 4)
            facts.append(f"column{'s' * (len(self.header) > 1)} {names}")
        elif self.format in ("csv", "xlsx"):
            facts.append("no header")
        return f"{self.rows:,} {self.outputs} from {self.name} ({'; '.join(facts)})"


class SampleFile(NamedTuple):
    """A file on disk, and the name by which its owner knows it."""

    path: Path
    name: str


class Samples(NamedTuple):
    """Both sides' outputs, and how each was read."""

    d: Outputs
    d_prime: Outputs
    readings: list[FileReading]


class SampleFileError(InputError):
    """A file that cannot be read, or that can be read in more than one way."""

    code = "invalid_file"

    def __init__(self, message: str, part: str | None = None, line: int | None = None) -> None:
        super().__init__(message)
        self.part = part
        self.line = line


class SampleLimitError(SampleFileError):
    """A file beyond one of the `ReadLimits`."""

    code = "file_too_large"
