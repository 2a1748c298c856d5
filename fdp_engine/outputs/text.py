"""What is measured on a text: its words, their places, the numbers within, and embedded JSON."""

import json
import math
import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from fdp_engine.outputs.families import Description, Entries, Family, Role
from fdp_engine.outputs.hashing import text_key
from fdp_engine.outputs.values import Kind, outcome_name

_WORD = re.compile(r"\w+(?:[.'’@-]\w+)*")
_NUMBER = re.compile(
    r"(?<![\w.])[-−]?(?:[1-9]\d{0,2}(?:,\d{3})+(?![\d,])(?:\.\d+)?|\d+(?:\.\d+)?|\.\d+)(?:[eE][-+]?\d+)?",
    re.ASCII,
)
_LABEL = re.compile(r"[^\W\d]\w*")
_OPENING = re.compile(r"[\[{]")
_decode = json.JSONDecoder().raw_decode

_MOST_PLACES = 512  # Later words and numbers are still counted, but not by place.
_LABEL_REACH = 60  # How many characters before a number its label is looked for.
_JSON_ATTEMPTS = 8  # Each failed attempt may read the whole text.


def words_in(text: str) -> list[str]:
    return _WORD.findall(text)


def _as_float(digits: str) -> float:
    return float(digits.replace(",", "").replace("−", "-"))


def numbers_in(text: str) -> list[float]:
    return [_as_float(digits) for digits in _NUMBER.findall(text)]


def json_in(text: str) -> Any:
    """The JSON object or array in a text, a list of them if there are several, or None."""
    found, failures, position = [], 0, 0
    while failures < _JSON_ATTEMPTS and (opening := _OPENING.search(text, position)):
        try:
            value, position = _decode(text, opening.start())
            found.append(value)
        except (ValueError, RecursionError):
            failures, position = failures + 1, opening.end()
    return found[0] if len(found) == 1 else found or None


def _numbers_by_label(text: str) -> dict[str, float]:
    """Each number under the last word before it, as in "nurses: 31.5", wherever that stands."""
    found: dict[str, float] = {}
    end = 0
    for match in _NUMBER.finditer(text):
        if labels := _LABEL.findall(text, max(end, match.start() - _LABEL_REACH), match.start()):
            found.setdefault(labels[-1], _as_float(match[0]))
        end = match.end()
    return found


def _number_summary(text: str) -> dict[str, float]:
    numbers = numbers_in(text)
    if not numbers:
        return {"count of numbers": 0}
    return {
        "count of numbers": len(numbers),
        "smallest number": min(numbers),
        "largest number": max(numbers),
        "last number": numbers[-1],
    }


def _size(text: str) -> dict[str, float]:
    return {"characters": len(text), "words": len(words_in(text)), "lines": text.count("\n") + 1}


def _variety(text: str) -> dict[str, float]:
    return {"words": len(set(words_in(text))), "lines": len(set(text.splitlines()))}


def _lines(text: str) -> Mapping[str, float]:
    """The rows of a table that was written as text."""
    return Counter(lines) if len(lines := text.splitlines()) > 1 else {}


def _placed(parts: Sequence[str]) -> dict[tuple[int, str], float]:
    return dict.fromkeys(enumerate(parts[:_MOST_PLACES]), 1.0)


def _first_places(text: str) -> dict[str, float]:
    return {word: place for place, word in reversed(list(enumerate(words_in(text))))}


@dataclass(frozen=True)
class TextFamily(Family):
    read: Callable[[str], Mapping[Any, float]]
    """A text's members and their values."""
    name: Callable[[Any], str]
    sort: tuple[Role, Kind, float]
    """The family's role, its kind, and the value of a member that is absent."""

    @property
    def role(self) -> Role:
        return self.sort[0]

    @property
    def kind(self) -> Kind:
        return self.sort[1]

    @property
    def absent(self) -> float:
        return self.sort[2]


_COUNT: tuple[Role, Kind, float] = ("detail", "count", 0.0)
_PLACE: tuple[Role, Kind, float] = ("detail", "position", 0.0)

_FAMILIES: list[Family] = [
    TextFamily(
        _numbers_by_label, lambda word: f"the number after {outcome_name(word)}", ("value", "value", math.nan)
    ),
    TextFamily(
        lambda text: dict(enumerate(numbers_in(text)[:_MOST_PLACES])),
        lambda place: f"number {place}",
        ("value", "value", math.nan),
    ),
    TextFamily(
        lambda text: Counter(words_in(text)), lambda w: f"the count of the word {outcome_name(w)}", _COUNT
    ),
    TextFamily(
        lambda text: _placed(words_in(text)),
        lambda member: f"the count of {outcome_name(member[1])} as word {member[0]}",
        _PLACE,
    ),
    TextFamily(
        lambda text: Counter(map(" ".join, pairwise(words_in(text)))),
        lambda words: f"the count of the words {outcome_name(words)}",
        _COUNT,
    ),
    TextFamily(_lines, lambda line: f"the count of the line {outcome_name(line)}", _COUNT),
    TextFamily(_size, lambda unit: f"the number of {unit}", ("summary", "length", math.nan)),
    TextFamily(_variety, lambda unit: f"the number of distinct {unit}", ("vague", "statistic", math.nan)),
    TextFamily(_number_summary, lambda name: f"the {name}", ("detail", "statistic", math.nan)),
    TextFamily(
        _first_places,
        lambda word: f"the place of the word {outcome_name(word)}",
        ("detail", "position", math.nan),
    ),
    TextFamily(Counter, lambda character: f"the count of the character {character!r}", _COUNT),
    TextFamily(_placed, lambda member: f"the count of {member[1]!r} as character {member[0]}", _PLACE),
]


class Texts:
    """The `Measurable` for texts. A run that returned none has no entries."""

    def __init__(self, texts: Sequence[str | None]) -> None:
        self._texts = texts

    def families(self) -> list[Family]:
        return _FAMILIES

    def measure(self, family: TextFamily) -> Entries:
        code_of: dict[Any, int] = {}
        codes: list[int] = []
        values: list[float] = []
        sizes = []
        for text in self._texts:
            found = {} if text is None else family.read(text)
            codes += [code_of.setdefault(member, len(code_of)) for member in found]
            values += found.values()
            sizes.append(len(found))
        keys = np.array([text_key(repr(member)) for member in code_of], np.uint64)[np.array(codes, np.int64)]
        runs, numbers = np.repeat(np.arange(len(sizes)), sizes), np.array(values, dtype=float)
        return Entries(runs, keys, numbers, runs)[np.isfinite(numbers)]

    def describe(self, family: TextFamily, run: int, key: int, example: int) -> Description:
        members = family.read(self._texts[run] or "")
        return family.name(next(member for member in members if text_key(repr(member)) == key)), ()
