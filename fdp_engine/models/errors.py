"""What the engine raises. Each message names the cause and the remedy."""

from typing import Any

from pydantic import ValidationError


class AuditError(Exception):
    """An audit that cannot give a verdict. `code` is stable, for programs to match on."""

    code = "audit_failed"


class InputError(AuditError, ValueError):
    """Samples, a claim or options that cannot be audited as given."""

    code = "invalid_input"

    @classmethod
    def from_validation(cls, subject: str, error: ValidationError) -> "InputError":
        faults = (
            f"{'.'.join(map(str, (subject, *fault['loc'])))}: {fault['msg'].removeprefix('Value error, ')}"
            for fault in error.errors(include_input=False)
        )
        return cls("; ".join(faults))


class MechanismError(AuditError):
    """The mechanism is down, or its answers are no outputs."""

    code = "mechanism_failed"


class ReplayError(MechanismError):
    """The mechanism repeats a batch, so its runs are not independent."""

    code = "mechanism_replays"


class OneSidedFailureError(MechanismError):
    """The mechanism fails on `dataset` but answers on a neighbour, which is itself a leak."""

    code = "mechanism_fails_on_one_dataset"

    def __init__(self, message: str, dataset: Any = None) -> None:
        super().__init__(message)
        self.dataset = dataset
