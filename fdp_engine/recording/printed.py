"""Reads values as programs and people print them. Nothing is evaluated.

It knows the numbers, lists, tuples, sets, dicts, arrays and tensors of Python, NumPy and PyTorch, and the
arrays of Postgres. A tuple, an array or a set becomes a list, and a set's members are sorted.
"""

import contextlib
import json
import math
import re
import unicodedata
from collections.abc import Iterator
from typing import Any, Literal

Kind = Literal["empty", "missing", "number", "boolean", "structure", "word"]

PADDING = " \t\r\n\xa0\u202f\u200b\ufeff"
MISSING = frozenset(
    "|na|n/a|n.a.|#n/a|#na|<na>|#nv|#n/a n/a|null|none|nil|missing|\\n|nat|undefined|(null)|na_real_|"  # noqa: SIM905
    "na_integer_|.|-|--|–|—|?".split("|")
) | {sign + nan for sign in ("", "+", "-") for nan in ("nan", "nan(ind)", "1.#ind", "1.#qnan")}
BOOLEANS = dict.fromkeys(("true", "yes", "wahr", "vrai", "verdadero", ".true.", "np.true_"), True)
BOOLEANS |= dict.fromkeys(("false", "no", "falsch", "faux", "falso", ".false.", "np.false_"), False)
INTEGER = re.compile(r"[+-]?[0-9]{1,4000}")
OPENING = r"(?:[\[{(]|[A-Za-z_][\w.]{0,60}\()"
"""How a list, a dict or a call such as `tensor(` begins."""

_DEPTH = 32
_INFINITY = re.compile(r"[+-]?(?:inf|infinity|∞|1\.#inf|\.inf)")
_SIGNS = str.maketrans({"\u2212": "-", "–": "-", "\xa0": " ", "\u202f": " ", "\u2009": " ", "’": "'"})
_SPREADSHEET_TEXT = re.compile(r"""="([^"]*)"|'([^']*)'?""")
_NUMBERS = {
    mark: re.compile(
        rf"[+-]?(?:(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{group} '][0-9]{{3}})+)(?:[{mark}][0-9]*)?|[{mark}][0-9]+)"
        r"(?:e[+-]?[0-9]+|d[+-][0-9]+)?"
    )
    for mark, group in (".,", ",.")
}
_TO_PYTHON = {
    ".": str.maketrans({",": None, " ": None, "'": None, "d": "e"}),
    ",": str.maketrans({",": ".", ".": None, " ": None, "'": None, "d": "e"}),
}
_STRUCTURE = re.compile(rf"(?s){OPENING}.*[\]}})]")
_TOKEN = re.compile(
    r"""b?'(?:[^'\\\n]|\\.)*+'|b?"(?:[^"\\\n]|\\.)*+"|<[^<>\n]{0,200}>|[^\s,:=\[\](){}'"]+\(?|\S"""
)
_FLOAT = re.compile(r"-?[0-9]++\.[0-9]*+(?:e[+-]?[0-9]+)?")
_POSTGRES_ITEM = re.compile(r'"(?:[^"\\]|\\.)*+"|[^{},"]+|[{}]')
_WRAPPER = re.compile(
    r"(?:np|numpy|torch|tf|jnp)\.\w+|array|Array|DeviceArray|matrix|tensor|list|Decimal|Timestamp|Counter|"
    r"OrderedDict|defaultdict|frozenset|set"
)
_CLOSING = {"[": "]", "(": ")", "{": "}"}


class NotPrintedError(ValueError):
    """The text is no printed value."""


class ShortenedError(ValueError):
    """An array that was printed with `...` in place of most of its values."""

    def __init__(self) -> None:
        super().__init__(
            "the output was shortened with '...' when it was printed, so values are cut from it. "
            "Save it with np.save, or print it after np.set_printoptions(threshold=sys.maxsize)."
        )


def _plain(text: str) -> str:
    text = text.strip(PADDING).lower()
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text) if "０" <= max(text) <= "ｚ" else text
        text = text.translate(_SIGNS)
    return marked[marked.lastindex or 0] if (marked := _SPREADSHEET_TEXT.fullmatch(text)) else text


def decimal_marks(text: str) -> str:
    """The decimal marks under which `text` is a number: '.', ',', both or neither."""
    plain = _plain(text)
    return "".join(mark for mark, pattern in _NUMBERS.items() if pattern.fullmatch(plain))


def kind_of(text: str) -> Kind:
    """What a cell looks like, whichever decimal mark its file uses."""
    try:
        value = parse_cell(text, "," if decimal_marks(text) == "," else ".")
    except ShortenedError:
        return "structure"
    if value is None:
        return "missing" if text.strip(PADDING) else "empty"
    kinds: dict[type, Kind] = {str: "word", bool: "boolean", int: "number", float: "number"}
    return kinds.get(type(value), "structure")


def parse_cell(text: str, decimal: str = ".", max_depth: int = _DEPTH) -> Any:
    """A number, a boolean, a list, a dict, None for a missing value, or else the text without padding.

    Raises ShortenedError for an array that was not printed whole.
    """
    plain = _plain(text)
    if plain in MISSING:
        return None
    if plain in BOOLEANS:
        return BOOLEANS[plain]
    if _NUMBERS[decimal].fullmatch(plain):
        number = plain.translate(_TO_PYTHON[decimal])
        if not number.lstrip("+-").isdigit():
            return float(number)
        return int(number) if INTEGER.fullmatch(number) else number
    if _INFINITY.fullmatch(plain):
        return -math.inf if plain[0] == "-" else math.inf
    text = text.strip(PADDING)
    if _STRUCTURE.fullmatch(text):
        with contextlib.suppress(NotPrintedError):
            ((_, value),) = parse_values(text, max_depth, most=1)
            return value
    return text


def parse_values(text: str, max_depth: int = _DEPTH, most: float = math.inf) -> Iterator[tuple[int, Any]]:
    """Up to `most` values, each with the line that it starts on. A value may run over several lines.

    Raises NotPrintedError or ShortenedError.
    """
    parser, line, start, count = _Parser(text, max_depth), 1, 0, 0
    while parser.token:
        breaks = text.count("\n", start, parser.start)
        if count >= most or (count and "\n" not in text[parser.previous_end : parser.start]):
            raise NotPrintedError
        line, start, count = line + breaks, parser.start, count + 1
        value = parser.value(0)
        if isinstance(value, _Word):
            raise ShortenedError if value == "..." and count > 1 else NotPrintedError
        yield line, value


class _Word(str):
    """Text that stood without quotation marks."""


class _Parser:
    """Recursive descent with one token of lookahead. The token is empty at the end of the text."""

    def __init__(self, text: str, max_depth: int) -> None:
        self.text, self.max_depth = text, max_depth
        self.token, self.start, self.end, self.previous_end = "", 0, 0, 0
        self.take()

    def take(self) -> str:
        taken, self.previous_end = self.token, self.end
        match = _TOKEN.search(self.text, self.end)
        self.token = match[0] if match else ""
        self.start, self.end = match.span() if match else (len(self.text),) * 2
        return taken

    def value(self, depth: int) -> Any:
        token = self.take()
        if _FLOAT.fullmatch(token):
            return float(token)
        if token in ("", ",", ":", "=", "'", '"', *_CLOSING.values()):
            raise NotPrintedError
        if token[-1] in "'\"":
            return _unquoted(token)
        if token[-1] not in _CLOSING:
            value = math.nan if token.lower() in ("nan", "-nan") else parse_cell(token)
            return _Word(value) if isinstance(value, str) else value
        if depth >= self.max_depth:
            raise NotPrintedError
        if token == "{" and (array := self.postgres_array(depth)) is not None:
            return array
        items, named, commas = self.items(_CLOSING[token[-1]], depth + 1)
        if len(token) > 1:
            return _called(token[:-1], items, named)
        if named or (token == "{" and not items):
            if items or token != "{":
                raise NotPrintedError
            return named
        # Brackets around a phrase, or around an amount as in accounting, make no list.
        if not commas and items and (token == "(" or _Word in map(type, items)):
            raise NotPrintedError
        return _sorted(items) if token == "{" else [_text(item) for item in items]

    def items(self, closing: str, depth: int) -> tuple[list[Any], dict[str, Any], int]:
        """What stands alone, what stands under a key, and the number of commas, up to `closing`."""
        items, named, commas, shortened = [], {}, 0, False
        while self.token != closing:
            item = self.value(depth)
            if self.token in (":", "="):
                self.take()
                named[str(tuple(item) if type(item) is list else item)] = _text(self.value(depth))
            elif isinstance(item, _Word) and item in ("...", "…"):
                shortened = True
            else:
                items.append(item)
            if self.token == ",":
                commas += bool(self.take())
            elif commas and self.token != closing:
                raise NotPrintedError
        self.take()
        if shortened:
            raise ShortenedError if set(map(type, items)) - {_Word} else NotPrintedError
        return items, named, commas

    def postgres_array(self, depth: int) -> list[Any] | None:
        """Postgres keeps the order within its braces. Unlike Python, it puts no space after a comma."""
        start, stack = self.previous_end - 1, list[list[Any]]()
        while item := _POSTGRES_ITEM.match(self.text, start):
            text, start = item[0], item.end() + self.text.startswith(",", item.end())
            if text == "{":
                if depth + len(stack) >= self.max_depth:
                    return None
                stack.append([])
            elif text == "}":
                done = stack.pop()
                if not stack:
                    if not done:
                        return None
                    self.end = item.end()
                    self.take()
                    return done
                stack[-1].append(done)
            elif text[0] == '"':
                stack[-1].append(re.sub(r"\\(.)", r"\1", text[1:-1]))
            elif re.search(r"^b?'|[\s(\[:]", text):
                return None
            else:
                stack[-1].append({"t": True, "f": False, "NaN": math.nan}.get(text, _element(text)))
        return None


def _element(text: str) -> Any:
    """Postgres and Python write their other constants in one way only, so `no` stays a word."""
    value = parse_cell(text)
    is_constant = text in ("NULL", "None", "True", "False")
    return value if is_constant or type(value) in (int, float) else text


def _called(name: str, items: list[Any], named: dict[str, Any]) -> Any:
    """What `tensor(...)` and its like wrap, or the fields of a named tuple, a dataclass or a Spark row."""
    if name == "c":
        return [_text(item) for item in items]
    if name in ("datetime.date", "datetime.datetime") and len(items) > 2 and set(map(type, items)) == {int}:
        return "{:04}-{:02}-{:02} {:02}:{:02}:{:02}.{:06}".format(*items, 0, 0, 0, 0)
    if not _WRAPPER.fullmatch(name):
        if items or not named:
            raise NotPrintedError
        return named
    empty: Any = {} if name in ("Counter", "OrderedDict") else []
    value = next(iter(items[name == "defaultdict" :]), empty)
    if isinstance(value, _Word):
        raise NotPrintedError
    if name == "Decimal" and type(value) is str and not _STRUCTURE.match(value):
        return parse_cell(value)
    if name == "OrderedDict" and type(value) is list and all(type(p) is list and len(p) == 2 for p in value):
        return {str(key): entry for key, entry in value}
    return value


def _text(value: Any) -> Any:
    return str(value) if isinstance(value, _Word) else value


def _sorted(members: list[Any]) -> list[Any]:
    numeric = all(isinstance(member, int | float) and member == member for member in members)
    return sorted(map(_text, members), key=None if numeric else str)


def _unquoted(token: str) -> str:
    inside = token.removeprefix("b")[1:-1]
    if "\\" not in inside:
        return inside
    with contextlib.suppress(ValueError):
        return str(json.loads(token))
    # Escapes that Python does not know are kept as they stand.
    known = r"""\\(?:[\\'"nrt]|x[0-9a-f]{2}|u[0-9a-f]{4}|U00(?:0[0-9a-f]|10)[0-9a-f]{4})"""
    return re.sub(known, lambda escape: escape[0].encode().decode("unicode-escape"), inside)
