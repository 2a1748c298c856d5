"""Numbers for people to read, and users' text made safe to show."""

import json
import math
import re
from datetime import UTC, datetime
from typing import Any

from fdp_engine.internal import rounded_down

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
        return f"{float(f'{value:.{digits}g}'):,g}"
    mantissa, exponent = f"{value:.{digits - 1}e}".split("e")
    power = power_of_ten(int(exponent))
    return power if float(mantissa) == 1 else f"{float(mantissa):g}×{power}"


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


def timestamp(moment: datetime) -> str:
    return f"{moment.astimezone(UTC):%Y-%m-%d %H:%M:%S} UTC"


def duration(seconds: float) -> str:
    if seconds < 60:
        return f"{seconds:.{2 if seconds < 1 else 1}f} s"
    minutes, seconds = divmod(round(seconds), 60)
    return f"{minutes} min {seconds} s" if minutes < 60 else f"{minutes // 60} h {minutes % 60} min"
