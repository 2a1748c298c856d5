"""Keeps the way in which drawn samples were recorded from deciding the verdict.

`comparing` makes two sides comparable before an audit, and `caveats` checks a violation after it.
The names below are those that a reader of files needs.
"""

from fdp_engine.recording.bookkeeping import is_doubtful_name, is_label_name, tells_of_the_run
from fdp_engine.recording.columns import name_key, packed
from fdp_engine.recording.comparing import likely_slip, without_padding

__all__ = [
    "is_doubtful_name",
    "is_label_name",
    "likely_slip",
    "name_key",
    "packed",
    "tells_of_the_run",
    "without_padding",
]
