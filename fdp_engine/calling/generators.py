"""Notices when two processes draw the same random numbers, from copies of one generator.

A generator that lives outside a function is pickled with it, or made again when each process imports its
module. Each process therefore records the states in which it found its generators. Two processes that both
draw from a generator which they found in the same state repeat each other's runs.
"""

import gc
import hashlib
import pickle
import random
import sys
from collections.abc import Iterator
from typing import Any

import numpy as np

_states_seen: dict[int, tuple[Any, set[bytes]]] = {}
"""By a generator's id. It outlasts an audit, since joblib's processes do and their generators move on."""


class Generators:
    """The generators of NumPy, Python and PyTorch that exist in this process now."""

    def __init__(self) -> None:
        found = {id(generator): generator for generator in _all_generators()}
        self._first = {key: _state(generator) for key, generator in found.items()}
        for key, generator in found.items():
            states = _states_seen.setdefault(key, (generator, set()))[1]
            states.add(self._first[key])
            if seed := getattr(
                generator, "seed_seq", None
            ):  # It names the stream, however far that has come.
                states.add(_digest((type(generator), seed.generate_state(4).tolist())))

    def streams_used(self) -> set[bytes]:
        """Marks of the generators that were drawn from since the last call. Copies share a mark."""
        used = [key for key, state in [*self._first.items()] if _state(_states_seen[key][0]) != state]
        for key in used:
            self._first.pop(key, None)
        return {mark for key in used for mark in _states_seen[key][1]}


def _all_generators() -> Iterator[Any]:
    torch = sys.modules.get("torch")
    kinds = (np.random.BitGenerator, random.Random)
    for thing in gc.get_objects():
        if issubclass(type(thing), kinds) and not isinstance(thing, random.SystemRandom):
            yield thing
    if torch:
        yield torch.default_generator


def _state(generator: Any) -> bytes:
    if isinstance(generator, np.random.BitGenerator):
        return _digest(generator.state)
    if isinstance(generator, random.Random):
        return _digest(random.Random.getstate(generator))
    return _digest(generator.get_state().numpy().tobytes())


def _digest(state: Any) -> bytes:
    return hashlib.sha256(pickle.dumps(state)).digest()
