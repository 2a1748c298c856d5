"""Runs of a function that makes one output for each call."""

import inspect
import pickle
from collections.abc import Callable, Iterator, Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from fdp_engine.models.errors import AuditError, InputError
from fdp_engine.models.failures import Failure
from fdp_engine.neighbours.datasets import library_of
from fdp_engine.outputs.keeping import Records, keep_output
from fdp_engine.outputs.values import Raised

Function = Callable[..., Any]


def signature_of(function: Function) -> inspect.Signature | None:
    """None for the built-in functions that have none."""
    try:
        return inspect.signature(function)
    except (TypeError, ValueError):
        return None


def wants_generator(function: Function, params: Mapping[str, Any]) -> bool:
    """Whether it has a parameter `rng` that nothing else fills. A default is never overridden."""
    signature = signature_of(function)
    parameters = list(signature.parameters.values())[1:] if signature else []
    return "rng" not in params and any(p.name == "rng" and p.default is p.empty for p in parameters)


def generator_for(seed: int | None, run: int) -> np.random.Generator:
    """The generator of an audit's `run`-th run, whichever process makes it."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(*b"run", run)))


def copier(dataset: Any) -> Callable[[], Any]:
    """The quickest way to a copy of the dataset that shares nothing which a function could edit."""
    if type(dataset) is np.ndarray and not dataset.dtype.hasobject:
        return partial(dataset.copy, "K")
    if library_of(dataset) == "polars":
        return dataset.clone
    if library_of(dataset) == "pandas" and object not in np.atleast_1d(dataset.dtypes).tolist():
        return dataset.copy
    try:
        copy = partial(pickle.loads, pickle.dumps(dataset, pickle.HIGHEST_PROTOCOL))
        copy()
    except Exception:
        copy = partial(deepcopy, dataset)
    try:
        copy()
    except Exception as error:
        raise InputError(
            f"each run needs its own copy of the dataset, and a {type(dataset).__name__} cannot be copied "
            f"({error}); give the data itself, such as a list or a table"
        ) from error
    return copy


@dataclass
class Runs:
    """What was kept of some runs on each of several datasets."""

    outputs: list[list[Any]]
    failures: dict[int, Failure] = field(default_factory=dict)
    """By the dataset's place."""

    @classmethod
    def on(cls, count: int) -> "Runs":
        return cls([[] for _ in range(count)])

    def extend(self, later: "Runs") -> None:
        for outputs, more in zip(self.outputs, later.outputs, strict=True):
            outputs += more
        self.failures = later.failures | self.failures


class Call:
    """`function(dataset, **params)`, whose exceptions are outcomes."""

    def __init__(self, function: Function, params: Mapping[str, Any], seed: int | None) -> None:
        self._function, self._params, self._seed = function, dict(params), seed
        self._wants_generator = wants_generator(function, params)

    def run(
        self,
        inputs: Sequence[tuple[Any, Records]],
        numbers: range,
        first: int,
        into: Runs,
        keep: Callable[[Any, Records], Any] = keep_output,
    ) -> Iterator[None]:
        """Makes the runs with these numbers, pausing after each.

        The datasets take turns from run number `first` on, so that a drift in the function hits all alike.
        """
        copiers: dict[int, Callable[[], Any]] = {}
        for number in numbers:
            place = (number - first) % len(inputs)
            dataset, records = inputs[place]
            if place not in copiers:
                copiers[place] = copier(dataset)
            copy, params = copiers[place](), self._params
            if self._wants_generator:
                params = params | {"rng": generator_for(self._seed, number)}
            try:
                output = self._function(copy, **params)
            except AuditError:
                raise
            except (Exception, SystemExit) as error:
                into.outputs[place].append(Raised.of(error))
                if place not in into.failures:
                    into.failures[place] = Failure.of(error)
            else:
                into.outputs[place].append(keep(output, records))
            yield
