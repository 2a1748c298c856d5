"""An exception from a user's function, as it is reported."""

import traceback
from dataclasses import dataclass
from typing import Any

_HEADLINE_CHARACTERS = 200


@dataclass(frozen=True)
class Failure:
    headline: str
    """Its type, its message and where it was raised."""
    traceback: str
    error: BaseException | None
    """None once it has come from another process, since many exceptions cannot be unpickled."""

    @classmethod
    def of(cls, error: BaseException) -> "Failure":
        """The frame that caught it is left out, so the traceback holds the user's frames alone."""
        frames = error.__traceback__.tb_next if error.__traceback__ else None
        headline = f"{type(error).__name__}: {' '.join(str(error).split())}"[:_HEADLINE_CHARACTERS]
        for frame in traceback.extract_tb(frames)[-1:]:
            headline += f" (in {frame.name}, line {frame.lineno})"
        return cls(headline, "".join(traceback.format_exception(type(error), error, frames)).rstrip(), error)

    def __reduce__(self) -> tuple[Any, ...]:
        return Failure, (self.headline, self.traceback, None)
