"""What the engine is sure to refuse, found while the caller is still there to hear of it."""

import math
from typing import Any

import numpy as np

from fdp_engine import InputError, Settings
from fdp_engine.internal import Outputs, columns_of, part_sizes
from fdp_services.contract.json_limits import count_values
from fdp_services.errors import InvalidRequestError, TooLargeError
from fdp_services.settings import ServiceSettings


def check_outputs(field: str, subject: str, outputs: Outputs, settings: ServiceSettings) -> None:
    """Checks one side. A fault is filed under `field`, and its message speaks of `subject`."""
    count = len(outputs)
    if count < 2:
        raise InvalidRequestError.about(
            field, f"{subject} has only one output. An audit needs at least 2, and a useful one hundreds."
        )
    if count > settings.max_outputs:
        limit = f"{settings.max_outputs:,} (FDP_MAX_OUTPUTS)"
        raise TooLargeError.about(field, f"{subject} has {count:,} outputs; the limit is {limit}.")
    if (width := _widest(outputs)) > settings.max_width:
        limit = f"{settings.max_width:,} (FDP_MAX_WIDTH)"
        raise TooLargeError.about(
            field,
            f"{subject} has an output of {width:,} values; the limit is {limit}. "
            "Audit some of them, or a score computed from them.",
        )


def check_method(asked: Settings, samples: int) -> None:
    """Checks that the method can work with so many samples per side."""
    if asked.method == "baybox":
        try:
            part_sizes(samples, asked.options)
        except InputError as error:
            field = "options" if asked.options.n1 or asked.options.n2 else "method"
            raise InvalidRequestError.at(field, str(error)) from None


def _widest(outputs: Outputs) -> int:
    if isinstance(outputs, np.ndarray) and outputs.dtype.names:
        return sum(map(_widest, columns_of(outputs).values()))
    if isinstance(outputs, np.ndarray) and not outputs.dtype.hasobject:
        return math.prod(outputs.shape[1:])
    return 1 if {list, dict}.isdisjoint(map(type, outputs)) else max(map(_width, outputs))


def _width(output: Any) -> int:
    """An output that is a table may have any number of rows, which the engine reads as a bag."""
    is_table = type(output) is list and set(map(type, output)) == {dict}
    return max(map(count_values, output)) if is_table else count_values(output)
