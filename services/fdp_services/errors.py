"""What the service refuses, and with which HTTP status. Each message names the cause and the remedy."""

from collections.abc import Sequence
from typing import ClassVar, Self

from pydantic import BaseModel


class SetupError(Exception):
    """The operator must mend something before a process can start."""


class Fault(BaseModel):
    """One thing wrong with a request."""

    field: str
    """A dotted path such as `claim.mu`, or the name of a file's part."""
    message: str


class ServiceError(Exception):
    """`code` is stable, for programs to match on."""

    status: ClassVar[int] = 500
    code: ClassVar[str] = "internal_error"
    headers: ClassVar[dict[str, str]] = {}

    def __init__(self, detail: str, faults: Sequence[Fault] = ()) -> None:
        super().__init__(detail)
        self.detail = detail
        self.faults = list(faults)

    @classmethod
    def about(cls, field: str, detail: str) -> Self:
        """For a message that names its subject by itself."""
        return cls(detail, [Fault(field=field, message=detail)])


class MalformedBodyError(ServiceError):
    status = 400
    code = "malformed_body"


class UnauthorizedError(ServiceError):
    status = 401
    code = "unauthorized"
    headers: ClassVar = {"WWW-Authenticate": "Bearer"}


class ForbiddenError(ServiceError):
    status = 403
    code = "forbidden"


class NotFoundError(ServiceError):
    status = 404
    code = "not_found"


class ConflictError(ServiceError):
    status = 409
    code = "conflict"


class TooLargeError(ServiceError):
    status = 413
    code = "too_large"

    @classmethod
    def past(cls, subject: str, settings: BaseModel, limit_name: str) -> "TooLargeError":
        limit = getattr(settings, limit_name)
        remedy = "Send less, or have the operator raise"
        if limit_name != "max_upload_bytes":
            remedy = "Send samples as files, or have the operator raise"
        return cls(f"{subject} is larger than {limit:,} bytes. {remedy} FDP_{limit_name.upper()}.")


class UnsupportedMediaError(ServiceError):
    status = 415
    code = "unsupported_media_type"


class InvalidRequestError(ServiceError):
    status = 422
    code = "invalid_request"

    @classmethod
    def of(cls, faults: Sequence[Fault]) -> "InvalidRequestError":
        return cls("; ".join(f"{fault.field}: {fault.message}" for fault in faults), faults)

    @classmethod
    def at(cls, field: str, message: str) -> "InvalidRequestError":
        return cls.of([Fault(field=field, message=message)])


class TooManyAuditsError(ServiceError):
    status = 429
    code = "too_many_audits"
    headers: ClassVar = {"Retry-After": "5"}


class UnavailableError(ServiceError):
    status = 503
    code = "unavailable"
    headers: ClassVar = {"Retry-After": "2"}


class StorageFullError(ServiceError):
    status = 507
    code = "storage_full"

    def __init__(
        self, detail: str = "The server is out of disk space, and nothing was stored. Tell its operator."
    ) -> None:
        super().__init__(detail)
