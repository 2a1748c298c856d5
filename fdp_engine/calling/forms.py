"""Tells a function that makes one run, `f(dataset)`, from one that makes a batch, `f(dataset, n)`.

A mistake either way could accuse a correct mechanism, so where the evidence is mixed the user must say.
"""

import inspect
import re
import time
import warnings
from collections.abc import Callable, Iterator, Mapping, Set
from itertools import islice
from typing import Any

import numpy as np
from scipy.special import chdtrc

from fdp_engine.calling.runs import Function, copier, signature_of, wants_generator
from fdp_engine.models.errors import InputError
from fdp_engine.outputs.hashing import hash_rows
from fdp_engine.outputs.rows import as_rows, flat, join

# Names that count runs; names that count either runs or the rows of one output; and sizes of one output.
_PREFIX = r"(n_?|num_?|number_of_)?"
_RUNS = re.compile(_PREFIX + r"(runs|trials|reps|repeats|repetitions|times|batch(_size)?)")
_RUNS_OR_ROWS = re.compile(_PREFIX + r"(n|num|count|size|samples|draws|outputs)", re.IGNORECASE)
_SHAPE = re.compile(_PREFIX + r"(k|top(_?[kn])?|bins|buckets|rows|records|dims?|length|clusters|components)")

_LARGE_K = 100  # A default this large could count runs as well as the items of a top-k.
_TRIAL_SIZES = (2, 3)
_CALLS_TO_COMPARE, _ROWS_TO_COMPARE = 8, 1000
_SECONDS_PER_CALL = 0.5  # A slow function is compared on fewer rows.
_DEPENDENCE_LEVEL = 1e-9

_POSITIONAL = (inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD)


def check_call(function: Function, params: Mapping[str, Any], *, batched: bool) -> None:
    """Raises InputError if the function cannot take the arguments that it would be given."""
    if not callable(function):
        raise InputError(f"the mechanism must be a function of a dataset, got {type(function).__name__}")
    if inspect.iscoroutinefunction(function):
        raise InputError("the function is async; wrap it, as in lambda data: asyncio.run(f(data))")
    if (signature := signature_of(function)) is None:
        return
    try:
        generator = {"rng": None} if wants_generator(function, params) else {}
        signature.bind(*[None] * (1 + batched), **params, **generator)
    except TypeError as error:
        form, hint = ("f(dataset, n, **params)", "") if batched else ("f(dataset, **params)", _BATCH_HINT)
        raise InputError(
            f"{_name(function)} cannot be called as {form}: {error}. Put its arguments in params{hint}."
        ) from None


_BATCH_HINT = ", or set batched if it takes a number of runs and returns that many outputs"


def is_batched(function: Function, params: Mapping[str, Any], dataset: Callable[[], Any]) -> bool:
    """Judged by its second parameter, and if that could count runs, by a few calls on `dataset()`.

    Raises InputError if it could be either.
    """
    signature = signature_of(function)
    parameters = (
        [p for p in signature.parameters.values() if p.kind is not p.VAR_KEYWORD] if signature else []
    )
    if parameters and parameters[0].kind is inspect.Parameter.VAR_POSITIONAL:
        parameters *= 2
    if len(parameters) < 2 or parameters[1].kind is inspect.Parameter.KEYWORD_ONLY:
        return False
    second = parameters[1]
    required = second.kind in _POSITIONAL and second.default is second.empty
    if second.name in params or (second.name == "rng" and required):
        return False
    if required and (_RUNS.fullmatch(second.name) or _RUNS_OR_ROWS.fullmatch(second.name)):
        return True
    if not required and second.default not in (None, second.empty) and type(second.default) is not int:
        return False

    generator = {"rng": np.random.default_rng()} if wants_generator(function, params) else {}
    copy = copier(dataset())

    def call(*count: int) -> Any:
        return function(copy(), *count, **params, **generator)

    lengths = tuple(_length(call, size) for size in _TRIAL_SIZES)
    if required:
        if lengths != _TRIAL_SIZES and None not in lengths:
            check_call(function, params, batched=False)  # It says that the argument is missing.
        return True
    if lengths == _TRIAL_SIZES:
        return _counts_runs(function, second, call)
    if None not in lengths:
        return False
    # It fails on this dataset, or for want of an argument. The signature is then all there is to go by.
    if second.kind not in _POSITIONAL:
        return _length(call) is None
    if _RUNS.fullmatch(second.name) or (_RUNS_OR_ROWS.fullmatch(second.name) and second.default == 1):
        return True
    if _RUNS_OR_ROWS.fullmatch(second.name) and _length(call) is None:
        raise _in_doubt(function, "fails on the first dataset", second.name)
    return False


def _counts_runs(function: Function, second: inspect.Parameter, call: Callable[..., Any]) -> bool:
    """For an optional parameter that sets the length of the answer."""
    name, usual = second.name, _length(call)
    if _RUNS.fullmatch(name) or usual is None:
        return True
    is_shape = bool(_SHAPE.fullmatch(name))
    if is_shape and usual != 1 and (name != "k" or usual < _LARGE_K):
        return False
    if not is_shape and usual <= 1 and not _rows_share_noise(call):
        return True
    many_by_default = usual > 1 and second.default and _RUNS_OR_ROWS.fullmatch(name)
    if many_by_default and not hasattr(call(), "columns") and not _rows_share_noise(call):
        warnings.warn(
            f"{_name(function)} was taken to return {name!r} independent runs. Set batched to true if it "
            "does, and to false if those values are parts of one output.",
            stacklevel=2,
        )
        return True
    raise _in_doubt(function, "returns as many values as it is asked for", name)


def _in_doubt(function: Function, reason: str, name: str) -> InputError:
    return InputError(
        f"{_name(function)} {reason}, so it is unclear whether its argument {name!r} counts runs. Set "
        "batched to true if it returns that many independent runs, and to false if each call is one run."
    )


def _length(call: Callable[..., Any], *count: int) -> int | None:
    """How many outputs the answer would hold as a batch: 0 if it is no batch, and None if the call fails."""
    try:
        answer = call(*count)
        if isinstance(answer, Iterator):
            return len(list(islice(answer, _ROWS_TO_COMPARE)))
    except (Exception, SystemExit):
        return None
    try:
        return 0 if isinstance(answer, str | bytes | Mapping | Set) else len(answer)
    except TypeError:
        return 0


def _rows_share_noise(call: Callable[..., Any]) -> bool:
    """Independent runs have one law in every call. The rows of one synthetic dataset do not."""
    try:
        start = time.monotonic()
        call(_TRIAL_SIZES[-1])
        affordable = _SECONDS_PER_CALL * _TRIAL_SIZES[-1] / max(time.monotonic() - start, 1e-9)
        size = int(np.clip(affordable, _TRIAL_SIZES[-1], _ROWS_TO_COMPARE))
        rows = join([as_rows(call(size), "the answer") for _ in range(_CALLS_TO_COMPARE)])
        keys = flat(rows)[:, 0] if rows.dtype.kind in "fiub" else hash_rows(rows)
        keys = keys.reshape(_CALLS_TO_COMPARE, size)
    except Exception:
        return True
    cuts = np.unique(np.sort(keys, axis=None)[:: keys.size // 8])
    counts = np.array([np.bincount(np.searchsorted(cuts, row), minlength=len(cuts) + 1) for row in keys])
    counts = counts[:, counts.mean(axis=0) >= 10]  # Enough for Pearson's χ² test of homogeneity.
    statistic = ((counts - counts.mean(axis=0)) ** 2 / counts.mean(axis=0)).sum()
    return bool(chdtrc((_CALLS_TO_COMPARE - 1) * max(counts.shape[1], 1), statistic) < _DEPENDENCE_LEVEL)


def _name(function: Function) -> str:
    return getattr(getattr(function, "func", function), "__name__", "the function")
