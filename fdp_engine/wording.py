"""Numbers for people to read, and users' text made safe to show."""

import json
import math
import re
from collections.abc import Sequence
from typing import Any

from fdp_engine.inference.bounds import rounded_down

SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
# Controls drive terminals and break XML, bidirectional overrides reorder the text around them, and
# surrogates cannot be encoded.
UNSAFE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")


def printable(text: object) -> str:
    """One line, with each character that would act instead of show written as its escape."""
    return UNSAFE.sub(lambda match: ascii(match[0])[1:-1], str(text))


def compact_json(value: Any, limit: int | None = None) -> str:
    text = json.dumps(value, ensure_ascii=False)
    return text if limit is None or len(text) <= limit else f"{text[:limit]}…"


def power_of_ten(exponent: int) -> str:
    return f"10{str(exponent).translate(SUPERSCRIPTS)}"


def number(value: float, digits: int = 3) -> str:
    """Rounded to `digits` significant digits, with a power of ten when very small or very large."""
    if value == 0 or not math.isfinite(value) or 1e-4 <= abs(value) < 1e6:
        return f"{float(f'{value:.{digits}g}'):,.{max(digits, 6)}g}"
    mantissa, exponent = f"{value:.{digits - 1}e}".split("e")
    power = power_of_ten(int(exponent))
    return power if float(mantissa) == 1 else f"{float(mantissa):.{digits}g}×{power}"


def lower_bound(value: float) -> str:
    return number(rounded_down(value))


def percent(share: float) -> str:
    """With three digits of the distance to the nearer of 0 and 100%."""
    distance = 100 * min(share, 1 - share)
    decimals = min(max(2 - math.floor(math.log10(distance)), 1), 8) if distance > 0 else 1
    return f"{100 * share:.{decimals}f}".rstrip("0").rstrip(".") + "%"


def one_in(chance: float) -> str:
    """Never rarer than `chance`."""
    odds = float(f"{1 / chance:.12g}")
    return f"1 in {math.floor(odds):,}" if 10 <= odds < 1e9 else f"1 in {lower_bound(odds)}"


def confidence(gamma: float) -> str:
    return percent(1 - gamma) if gamma >= 1e-7 else f"1\xa0−\xa0{number(gamma)}"


def to_resolution(value: float, resolution: float) -> str:
    """With enough digits to show a difference of `resolution`, and none beyond that."""
    if not resolution > 0 or not math.isfinite(abs(value) / resolution):
        return number(value, 6)
    if abs(value) < resolution / 20:
        return "0"
    digits = math.floor(math.log10(abs(value))) - math.floor(math.log10(resolution)) + 2
    return number(value, min(max(digits, 1), 17))


def listed(names: Sequence[str], most: int = 3) -> str:
    """As in "a, b and c", or "a, b, c and 4 more"."""
    shown = [*names[:most], f"{len(names) - most:,} more"] if len(names) > most + 1 else list(names)
    return " and ".join(filter(None, [", ".join(shown[:-1]), shown[-1]]))
