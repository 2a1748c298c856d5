"""An assertion for a DP library's own test suite."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any

from fdp_engine.auditor import audit
from fdp_engine.claims import BaseClaim, parse_claim
from fdp_engine.live import audit_callable
from fdp_engine.models.errors import InputError
from fdp_engine.models.results import AuditResult

__all__ = ["AuditWarning", "assert_private"]

observers: list[Callable[[AuditResult, BaseClaim], None]] = []
"""Each hears of every result and its claim before the assertion is made. The pytest plugin is one."""


class AuditWarning(UserWarning):
    """One of `result.warnings`, raised by `assert_private` so that a passing test does not hide it."""


def assert_private(*arguments: Any, gamma: float = 1e-9, **keywords: Any) -> AuditResult:
    """Fails unless the verdict is `no_violation`, and returns the result.

    Call it like `audit_function(f, claim, pairs=...)`, like `audit_mechanism(run, claim, pairs=...)` or
    like `audit(d, d_prime, claim)`. A function's form is recognised, unless `batched` says which it is.
    At the default γ a correct mechanism is accused at most once in a billion runs.

    Raises:
        AssertionError: The claim is refuted, or the audit is inconclusive.
        AuditError: As from the function whose arguments were given.
    """
    __tracebackhide__ = True
    named = [keywords.pop(name) for name in ("run", "function") if name in keywords]
    arguments = (*named, *arguments)
    live = bool(named) or (bool(arguments) and callable(arguments[0]))
    claim: Sequence[Any] = arguments[1 if live else 2 :] or [keywords.get("claim")]
    if claim[0] is None:
        raise InputError("assert_private needs a claim: (function, claim, pairs=...) or (d, d_prime, claim)")
    result = (audit_callable if live else audit)(*arguments, gamma=gamma, **keywords)
    for observer in observers:
        observer(result, parse_claim(claim[0]))
    try:
        for warning in result.warnings:
            warnings.warn(warning, AuditWarning, stacklevel=2)
    finally:  # Where warnings are errors, the verdict still comes first.
        if result.verdict != "no_violation":
            raise AssertionError(result.describe())
    return result
