"""The places in an output, the outcomes that can stand there, and the names of both in a witness."""

import dataclasses
import re
from collections.abc import Hashable
from dataclasses import dataclass
from enum import Enum
from typing import Literal

MAX_DEPTH = 64
MAX_WIDTH = 4096
EXACT_INTEGERS = 2**53

_LONGEST_NAME = 60
_PLAIN_NAME = re.compile(r"[^\W\d][\w.]*( [\w.]+)*")


class Mark(Enum):
    """An outcome that is no category of the mechanism's own. The value is its name in a witness."""

    NUMBER = "a number"
    NAN = "NaN"
    INFINITY = "+∞"
    MINUS_INFINITY = "−∞"
    NULL = "null"
    TRUE = "true"
    FALSE = "false"
    LIST = "a list"
    OBJECT = "an object"
    TABLE = "a table"
    ABSENT = "absent"
    OTHER = "a rarely seen value"
    LENGTH = "length"
    ANYWHERE = "*"
    JSON = "JSON"

    __hash__ = object.__hash__  # Enum's own is written in Python, and every value of every output needs it.


Path = tuple[str | int | Mark, ...]
"""The keys and indices that lead to a value.

A last step of `Mark.LENGTH` is a container's size, and a step of `Mark.JSON` leads into a text's JSON.
"""


@dataclass(frozen=True)
class Raised:
    """The outcome of a run that raised an exception. Only its type is audited, not its message."""

    name: str

    @classmethod
    def of(cls, error: BaseException) -> "Raised":
        return cls(type(error).__name__)


@dataclass(frozen=True)
class ObjectType:
    """Stands among the attributes that were read from an object, under the key `TYPE_KEY`."""

    name: str
    left_out: tuple[str, ...] = dataclasses.field(default=(), compare=False, repr=False)


TYPE_KEY = "__class__"
RAISED_KEY = "$raised"
"""In JSON, an object with this one key stands for `Raised`."""

PLAIN = frozenset({float, int, bool, str, type(None), Raised, ObjectType})

Kind = Literal["value", "length", "count", "statistic", "position", "bits"]


@dataclass(frozen=True)
class Origin:
    """Where in the user's output a feature was read."""

    path: Path
    field: str
    """The user's name for that place. For a feature of a table, the columns that it reads."""
    kind: Kind
    columns: tuple[str, ...] = ()
    """For a feature of a table, those columns one by one."""

    @classmethod
    def at(cls, path: Path) -> "Origin":
        if path and path[-1] is Mark.LENGTH:
            return cls(path[:-1], path_name(path[:-1]), "length")
        return cls(path, path_name(path), "value")


def path_name(path: Path) -> str:
    """A path as a witness names it: output, output[3], avg_age, stats['mean'][0]. Positions count from 0."""
    if path and path[-1] is Mark.LENGTH:
        return f"the length of {path_name(path[:-1])}"
    if path and path[-1] is Mark.JSON:
        return f"the JSON in {path_name(path[:-1])}"
    path = tuple(step for step in path if step is not Mark.JSON)
    head, steps = "output", path
    if path and isinstance(path[0], str):
        head, steps = column_name(path[0]), path[1:]
    return head + "".join(f"[{outcome_name(step)}]" for step in steps)


def column_name(name: str) -> str:
    """Bare, unless it could be mistaken for a number or for the witness's own signs."""
    return name if len(name) <= _LONGEST_NAME and _PLAIN_NAME.fullmatch(name) else outcome_name(name)


def outcome_name(outcome: Hashable) -> str:
    """`repr` escapes what a terminal or a database would choke on."""
    if isinstance(outcome, Mark):
        return str(outcome.value)
    if isinstance(outcome, Raised):
        return f"an exception ({outcome.name})"
    if isinstance(outcome, ObjectType):
        return outcome.name
    if isinstance(outcome, int) and outcome.bit_length() > 256:
        return f"an integer of {outcome.bit_length()} bits"
    if isinstance(outcome, str) and len(outcome) > _LONGEST_NAME:
        return f"{outcome[:_LONGEST_NAME]!r}…"
    return repr(outcome)
