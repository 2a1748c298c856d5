"""The ways in which people and programs write one value as text."""

import ast
import json
import math
import re
import unicodedata
from typing import Any, Literal

from fdp_services.contract.json_limits import nests_deeper

Kind = Literal["empty", "missing", "number", "boolean", "structure", "word"]

PADDING = " \t\r\n\xa0\u202f\u200b\ufeff"
MISSING = frozenset(
    {
        "",
        "na",
        "n/a",
        "n.a.",
        "#n/a",
        "#na",
        "<na>",
        "#nv",
        "#n/a n/a",
        "null",
        "none",
        "nil",
        "missing",
        "\\n",
    }
    | {"undefined", "(null)", "na_real_", "na_integer_", ".", "-", "--", "–", "—", "?"}
    | {sign + nan for sign in ("", "+", "-") for nan in ("nan", "nan(ind)", "1.#ind", "1.#qnan")}
)
BOOLEANS = dict.fromkeys(
    ("true", "yes", "wahr", "vrai", "verdadero", ".true.", "np.true_"), True
) | dict.fromkeys(("false", "no", "falsch", "faux", "falso", ".false.", "np.false_"), False)
LETTERS = ({"t": True, "f": False}, {"y": True, "n": False})
"""Single letters are booleans only in a column that holds no others."""
INTEGER = re.compile(r"[+-]?[0-9]{1,400}")

_INFINITIES = {"inf", "infinity", "∞", "1.#inf", ".inf"}
_SIGNS = str.maketrans({"\u2212": "-", "–": "-", "\xa0": " ", "\u202f": " ", "\u2009": " ", "’": "'"})
_WRAPPED = re.compile(r"""(?:(?:np|numpy)\.[a-z]+[0-9]*|tensor)\(([^()]*)\)|="([^"]*)"|'([^']*)'?""")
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
_LITERAL_NAMES = re.compile(r"""('[^']*'|"[^"]*")|\b(?:np|numpy)\.[a-z]+[0-9]*(?=\()|\b(nan|inf)\b""")
_LONGEST_LITERAL = 200_000


def _plain(text: str) -> str:
    text = text.strip(PADDING).lower()
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text) if "０" <= max(text) <= "ｚ" else text
        text = text.translate(_SIGNS)
    if wrapped := _WRAPPED.fullmatch(text):
        return next(inner for inner in wrapped.groups() if inner is not None)
    return text


def decimal_marks(text: str) -> str:
    """The decimal marks under which `text` is a number: '.', ',', both or neither."""
    plain = _plain(text)
    return "".join(mark for mark, pattern in _NUMBERS.items() if pattern.fullmatch(plain))


def dotted_thousands(cell: str) -> str:
    return f"the dot in {cell!r} may mark decimals or thousands. Set columns.decimal to '.' or ','."


def kind_of(text: str) -> Kind:
    """What a cell looks like, whichever decimal mark the file uses."""
    plain = _plain(text)
    if plain in MISSING:
        return "missing" if plain else "empty"
    if plain in BOOLEANS:
        return "boolean"
    if _NUMBERS["."].fullmatch(plain) or _NUMBERS[","].fullmatch(plain) or _is_infinity(plain):
        return "number"
    return "structure" if plain[0] + plain[-1] in ("[]", "{}") else "word"


def _is_infinity(plain: str) -> bool:
    return (plain[1:] if plain[0] in "+-" else plain) in _INFINITIES


def parse_cell(text: str, decimal: str, max_depth: int) -> Any:
    """A number, a boolean, a list, an object, None for a missing value, or else the text itself."""
    plain = _plain(text)
    if plain in MISSING:
        return None
    if plain in BOOLEANS:
        return BOOLEANS[plain]
    if _NUMBERS[decimal].fullmatch(plain):
        number = plain.translate(_TO_PYTHON[decimal])
        return int(number) if INTEGER.fullmatch(number) else float(number)
    if _is_infinity(plain):
        return -math.inf if plain[0] == "-" else math.inf
    text = text.strip(PADDING)
    if text[0] + text[-1] in ("[]", "{}", "()"):
        structure = _parse_structure(text, max_depth)
        if isinstance(structure, list | dict) and not nests_deeper(structure, max_depth):
            return structure
    return unicodedata.normalize("NFC", text)


def _parse_structure(text: str, max_depth: int) -> Any:
    """A list or an object as JSON, Python or NumPy prints it, or None."""
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        if len(text) > _LONGEST_LITERAL:
            return None
    inside = text[1:-1]
    if text[0] == "[" and not re.search(r"""[][(){}'"]""", inside):
        items = [parse_cell(item, ".", max_depth) for item in re.split(r"\s*,\s*|\s+", inside.strip())]
        if not any(isinstance(item, str) for item in items):
            return [math.nan if item is None else item for item in items]
    literal = _LITERAL_NAMES.sub(
        lambda name: name[1] or {"nan": "None", "inf": "1e999"}.get(name[2], ""), text
    )
    try:
        # The way through JSON turns tuples into lists and refuses sets, bytes and complex numbers.
        return json.loads(json.dumps(ast.literal_eval(literal)))
    except (ValueError, SyntaxError, TypeError, RecursionError, MemoryError, OverflowError):
        return None
