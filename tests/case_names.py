"""Names for the cases of a parametrised test."""


def short_name(value):
    """The same in every process, which xdist requires. Bytes may hold a time, and a set has no order."""
    return str(value)[:24] if isinstance(value, str | int | float | None) else type(value).__name__
