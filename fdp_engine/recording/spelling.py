"""Gives one spelling to what the two sides spell differently: missing values, booleans, words and dates."""

import contextlib
import math
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Hashable, Iterator
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from functools import cache, partial
from itertools import islice, product
from typing import Any

import numpy as np

from fdp_engine.outputs.rows import Rows
from fdp_engine.outputs.values import Mark, outcome_name
from fdp_engine.recording.columns import ColumnPair, packed
from fdp_engine.recording.printed import BOOLEANS, MISSING, PADDING, ShortenedError, parse_cell

Mended = tuple[ColumnPair, str]
"""A column after a change to both sides, and the difference that the change removed."""

_VALUES = 50_000  # More would show rarer spellings, and take longer.
_FEWEST_USES = 5  # Free text has a few such coincidences by chance.
_MOST_FOREIGN_WORDS = 200
_LETTERS = ({"t": True, "f": False}, {"y": True, "n": False})
_NUMBER_MARKS: dict[Mark, Callable[[Any], Any]] = {
    Mark.NAN: np.isnan,
    Mark.INFINITY: np.isposinf,
    Mark.MINUS_INFINITY: np.isneginf,
}
_CODE_PAGES = "cp1252 utf-8 cp850 mac-roman cp1250 cp1251 cp1253 cp1254 cp1257 cp852 cp866 koi8-r iso8859-2"
_CODE_PAGES += " iso8859-15 cp932 gbk big5 cp949"
_DATE = re.compile(
    r"[0-9]{1,4}([-/. ])(?:[0-9]{1,2}|[A-Za-z]{3})\1[0-9]{1,4}|[A-Za-z]{3} [0-9]{1,2}, [0-9]{4}"
)
_DATE_FORMS: tuple[str, ...] = (
    "%Y-%m-%d",
    "%Y/%m/%d",
    "%d.%m.%Y",
    "%m/%d/%Y",
    "%d/%m/%Y",
    "%d-%m-%Y",
    "%d %b %Y",
    "%d-%b-%Y",
)
_DATE_FORMS += ("%b %d, %Y", "%m/%d/%y", "%d/%m/%y", "%d.%m.%y", "%d-%b-%y")
_SPREADSHEET_1970 = 25569  # Spreadsheets count days from the end of 1899.
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_EPOCH_SECONDS = (1e8, 5e9)  # From 1973 to 2128.


def _spellings(values: Rows) -> Counter[Hashable]:
    """How often each word and each special value occurs. Ordinary numbers count as `Mark.NUMBER`."""
    found: Counter[Hashable] = Counter()
    if values.dtype.kind in "OU":
        listed = values.tolist()
        types = set(map(type, listed))
        if types == {str}:
            return Counter(listed)
        marks = {None: Mark.NULL, True: Mark.TRUE, False: Mark.FALSE}
        found.update(marks.get(v, v) for v in listed if v is None or type(v) in (str, bool, Mark))
        values = np.array(
            [v for v in listed if type(v) is float or (type(v) is int and abs(v) < 1e300)], float
        )
    if values.dtype.kind == "b":
        found.update({Mark.TRUE: int(values.sum()), Mark.FALSE: int((~values).sum())})
        return +found
    tests: dict[Hashable, Any] = {Mark.NUMBER: np.isfinite, 0: partial(np.equal, 0), 1: partial(np.equal, 1)}
    for mark, test in (*_NUMBER_MARKS.items(), *tests.items()):
        found[mark] += int(np.count_nonzero(test(values)))
    return +found


def _respelled(pair: ColumnPair, respell: Callable[[Any], Any]) -> ColumnPair:
    """`respell` takes a key of `_spellings`, and gives it back if the value is to stay."""
    marks = {None: Mark.NULL, True: Mark.TRUE, False: Mark.FALSE}
    once = cache(respell)

    def value_for(value: Any) -> Any:
        if type(value) is float and not math.isfinite(value):
            key: Any = next(mark for mark, test in _NUMBER_MARKS.items() if test(value))
        elif value is None or type(value) in (str, bool, Mark):
            key = marks.get(value, value)
        else:
            return value
        return value if (new := once(key)) == key else new

    return pair.mapped(lambda values: packed(list(map(value_for, values.tolist()))))


def one_spelling(pair: ColumnPair, *, loosely: bool) -> Iterator[Mended]:
    """The column after each change. `loosely` also merges what a mechanism may well have told apart."""
    numeric = not loosely and all(side.dtype.kind in "fiu" for side in pair.sides)
    dated = False
    seen = [] if numeric else [_spellings(values) for values in pair.values(_VALUES)]
    for mend in () if numeric else (_dates, _quoted_numbers, _missing_values, _booleans, _code_pages, _words):
        if found := mend(seen[0], seen[1], loosely):
            pair, dated = _respelled(pair, found[0]), dated or mend is _dates
            seen = [_spellings(values) for values in pair.values(_VALUES)]
            yield pair, found[1]
    if all(Mark.NUMBER in side for side in seen) and (mended := _units(pair, loosely, dated)):
        yield mended


Seen = Counter[Hashable]
Respelling = tuple[Callable[[Any], Any], str] | None


def _texts(seen: Seen) -> list[str]:
    return [key for key in seen if isinstance(key, str)]


def _is_missing(key: Hashable) -> bool:
    is_text = isinstance(key, str)
    return (
        str(key).strip(PADDING).lower() in MISSING if is_text else key in (Mark.NULL, Mark.NAN, Mark.ABSENT)
    )


def _contrast(ours: Any, theirs: Any) -> str:
    return f"d has {outcome_name(ours)} where d_prime has {outcome_name(theirs)}"


def _rivals(ours: Seen, theirs: Seen, meaning: Callable[[Any], Any], loosely: bool) -> list[list[list[Any]]]:
    """For each meaning, both sides' spellings of it, if each side (loosely, either) has one of its own."""
    if ours.keys() == theirs.keys():
        return []
    groups: dict[Any, list[list[Any]]] = {}
    for at, (seen, other) in enumerate(((ours, theirs), (theirs, ours))):
        # A side's own spellings come first.
        for key in sorted(seen, key=other.__contains__):
            if (shared := meaning(key)) is not None:
                groups.setdefault(shared, [[], []])[at].append(key)
    enough = any if loosely else all
    return [[a, b] for a, b in groups.values() if a and b and enough((a[0] not in theirs, b[0] not in ours))]


def _missing_values(ours: Seen, theirs: Seen, loosely: bool) -> Respelling:
    def missing(key: Hashable) -> bool | None:
        # JSON has no infinity, so some writers put null for it.
        return _is_missing(key) or (loosely and key in _NUMBER_MARKS) or None

    # An array of numbers has only NaN for both.
    merged = any(list(filter(missing, seen)) == [Mark.NAN] for seen in (ours, theirs))
    merged = merged and any(Mark.NULL in seen and Mark.NAN in seen for seen in (ours, theirs))
    if not (rivals := _rivals(ours, theirs, missing, loosely or merged)):
        return None
    ((a, b),) = rivals
    shared_words = {key for key in _texts(ours) if key in theirs}
    one = math.nan if Mark.NUMBER in ours or Mark.NUMBER in theirs else None
    return lambda key: one if missing(key) and key not in shared_words else key, _contrast(a[0], b[0])


def _booleans(ours: Seen, theirs: Seen, loosely: bool) -> Respelling:
    truths: dict[Hashable, Any] = {Mark.TRUE: 1, Mark.FALSE: 0, 1: 1, 0: 0}
    for seen in (ours, theirs):
        words = {word: word.strip(PADDING).lower() for word in _texts(seen) if len(word) < 12}
        # Single letters are booleans only where there are no other words.
        used = {words.get(word, word) for word in _texts(seen)[:20]} - MISSING
        known = BOOLEANS | next((letters for letters in _LETTERS if used <= letters.keys()), {})
        truths |= {word: int(known[plain]) for word, plain in words.items() if plain in known}
    if not (rivals := _rivals(ours, theirs, truths.get, loosely)):
        return None
    return lambda key: truths.get(key, key), _contrast(rivals[0][0][0], rivals[0][1][0])


def _number(key: Any) -> Any:
    with contextlib.suppress(ShortenedError):
        if isinstance(key, str) and type(value := parse_cell(key)) in (int, float):
            return value
    return key


def _quoted_numbers(ours: Seen, theirs: Seen, loosely: bool) -> Respelling:
    for name, seen, other in (("d", ours, theirs), ("d_prime", theirs, ours)):
        if Mark.NUMBER in other:
            spelled = (word for word, _ in seen.most_common(100) if word not in other)
            quoted = next((word for word in spelled if _number(word) is not word), None)
            if quoted is not None and (Mark.NUMBER not in seen or not math.isfinite(_number(quoted) * 0.0)):
                return _number, f"only {name} has numbers as text, such as {outcome_name(quoted)}"
    return None


def _words(ours: Seen, theirs: Seen, loosely: bool) -> Respelling:
    def tidy(key: Any) -> Any:
        return " ".join(unicodedata.normalize("NFKC", key).split()) if isinstance(key, str) else None

    def folded(key: Any) -> Any:
        return tidy(key) and tidy(key).casefold()

    def letters(key: Any) -> Any:
        return (tidy(key) and re.sub(r"[^a-z0-9<>+-]|(?<=[a-z])-", "", folded(key))) or folded(key)

    for meaning, cause in ((folded, "letter case or spacing"), (tidy, "spacing"), (letters, "spelling")):
        if meaning is letters and not loosely:
            break
        rivals = _rivals(ours, theirs, meaning, loosely)
        # A writer changes the case of most words. One word in two cases may come from two branches of code.
        if meaning is folded and not loosely and len(rivals) < sum(word in theirs for word in _texts(ours)):
            continue
        if sum(ours[a[0]] + theirs[b[0]] for a, b in rivals) >= _FEWEST_USES:
            one = {key: unicodedata.normalize("NFC", a[0]) for a, b in rivals for key in a + b}
            example = _contrast(rivals[0][0][0], rivals[0][1][0])
            return lambda key: one.get(key, key), f"{example}, which differ only in {cause}"  # noqa: B023
    return None


def _decoded(word: str, code_page: str) -> str | None:
    """What a word that was read as Windows-1252 says in another character set."""
    if code_page == "cp1252":
        return word
    try:
        raw = b"".join(letter.encode("latin-1" if letter < "\xa0" else "cp1252") for letter in word)
        return raw.decode(code_page)
    except UnicodeError:
        return None


def _code_pages(ours: Seen, theirs: Seen, loosely: bool) -> Respelling:
    foreign = [
        [word for word in _texts(seen) if not word.isascii() and word not in other][:_MOST_FOREIGN_WORDS]
        for seen, other in ((ours, theirs), (theirs, ours))
    ]
    if not all(foreign):
        return None
    readings = [[{_decoded(w, page): w for w in side} for page in _CODE_PAGES.split()] for side in foreign]
    a, b = max(product(*readings), key=lambda both: len((both[0].keys() & both[1].keys()) - {None}))
    same = [word for word in a if word is not None and word in b]
    if 2 * len(same) < min(map(len, foreign)):
        return None
    one = {side[word]: word for word in same for side in (a, b)}
    example = _contrast(a[same[0]], b[same[0]])
    return lambda key: one.get(key, key), f"{example}, which is one word in two character sets"


def _days(form: str, key: Any) -> Any:
    """A date as days since 1970, in which the engine counts dates. Any other value as it is."""
    if not isinstance(key, str) or not (date := _DATE.match(key)):
        return key
    try:
        day = date[0] if form == _DATE_FORMS[0] else datetime.strptime(date[0], form).date()
        moment = datetime.fromisoformat(f"{day}{key[date.end() :].removesuffix(' UTC')}")
        return (moment.replace(tzinfo=moment.tzinfo or UTC) - _EPOCH) / timedelta(days=1)
    except (ValueError, OverflowError):
        return key


def _dates(ours: Seen, theirs: Seen, loosely: bool) -> Respelling:
    readers = []
    for seen in (ours, theirs):
        if all(_DATE.match(word) or _is_missing(word) for word in _texts(seen)):
            words = [word for word in _texts(seen)[:1000] if not _is_missing(word)]
            forms = (form for form in _DATE_FORMS if all(_days(form, word) is not word for word in words))
            readers += [partial(_days, form) for form in islice(forms, bool(words))]
    if not readers:
        return None
    return lambda key: next((day for read in readers if (day := read(key)) is not key), key), ""


def _units(pair: ColumnPair, loosely: bool, dated: bool) -> Mended | None:
    """Dates as numbers in two units. Loosely, also any numbers that a power of ten would bring together."""
    try:  # Nanoseconds are integers too long for an array.
        if any(side.ndim > 1 or side.dtype.kind not in "fiuO" for side in pair.sides):
            return None
        sizes = [np.abs(side[:: len(side) // 200 + 1].astype(float)) for side in pair.sides]
    except (TypeError, ValueError, OverflowError):
        return None
    sizes = [np.sort(size[np.isfinite(size)]) for size in sizes]
    if not all(map(len, sizes)):
        return None
    medians = [float(size[len(size) // 2]) for size in sizes]
    (small, large), fine = sorted(medians), int(medians[1] > medians[0])
    factors = [86400 * 1000**power for power in range(4) if 100 < small < 1e5]
    for power in range(3):
        if _EPOCH_SECONDS[0] < small / 1000**power < _EPOCH_SECONDS[1]:
            factors += [1000**more for more in range(1, 4 - power)]
    factors += [60, 100, 1000, 3600, 10**6, 10**9] * loosely
    factor = next((factor for factor in factors if small and abs(large / factor / small - 1) < 0.1), None)
    origin = _SPREADSHEET_1970 * (dated and abs(large - small - _SPREADSHEET_1970) < 1000)
    if not (factor := factor or bool(origin)):
        return None
    if not all({int, float, type(None)} >= set(map(type, side.tolist())) for side in pair.sides):
        return None
    coarse, scaled = pair.sides[1 - fine].astype(float), pair.sides[fine].astype(float) / factor - origin
    if factor % 86400 and not loosely and not (coarse % 1 > 0).any():
        scaled = np.floor(scaled + 1e-6)
    name, sides = ("d_prime", (coarse, scaled)) if fine else ("d", (scaled, coarse))
    cause = "days as a spreadsheet does" if origin else f"in a unit {factor:,} times smaller"
    return replace(pair, d=sides[0], d_prime=sides[1]), f"{name} counts {cause}"
