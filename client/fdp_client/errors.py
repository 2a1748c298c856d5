"""What the client raises."""

from collections.abc import Mapping


class ClientError(Exception):
    """The server refused a request or stayed out of reach, or the request could not be put together.

    Attributes:
        status: The HTTP status of a refusal, or None if the server gave none.
        code: The server's stable name for the cause, such as `not_found`, or None.
        faults: For an invalid request, what is wrong with each field, by its dotted path.
    """

    def __init__(
        self,
        message: str = "",
        *,
        status: int | None = None,
        code: str | None = None,
        faults: Mapping[str, str] | None = None,
    ) -> None:
        super().__init__(message)
        self.status = status
        self.code = code
        self.faults = dict(faults or {})
