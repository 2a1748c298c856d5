"""Neighbouring vectors of query answers.

The patterns are those of Ding et al., "Detecting Violations of Differential Privacy" (2018).
"""

import math
from collections.abc import Iterator
from typing import Any

Answers = list[Any]

_MOST_PLACES = 16  # Of a longer vector, only the first and the last answer are moved alone.
_FAR = 10**6


def shifted_answers(
    base: Answers, step: float, *, all_queries: bool, edge_cases: bool
) -> Iterator[tuple[Answers, Answers]]:
    """Pairs in which one answer, or with `all_queries` any answers, differ by at most `step`."""
    size, half = len(base), len(base) // 2
    places = range(size) if not all_queries and size <= _MOST_PLACES else sorted({0, size - 1})
    signs = (1, -1)
    moves = [[sign * (i == place) for i in range(size)] for place in places for sign in signs]
    if all_queries:
        moves += [[sign if i == place else -sign for i in range(size)] for place in places for sign in signs]
        moves += [[sign] * half + [-sign] * (size - half) for sign in signs]
        moves += [[sign] * size for sign in signs]

    starts: list[Answers] = [base, [0] * size, [_FAR * step] * size] if edge_cases else [base]
    for start in starts:
        yield from ((start, _moved(start, move, step)) for move in moves)
        if all_queries and half:
            late, early = [0] * half + [-1] * (size - half), [-1] * half + [0] * (size - half)
            yield _moved(start, late, step), _moved(start, early, step)


def _moved(answers: Answers, move: list[int], step: float) -> Answers:
    def shift(answer: Any, sign: int) -> Any:
        moved = answer + sign * step
        # Rounding must not carry an answer further than the sensitivity allows.
        while abs(moved - answer) > step:
            moved = math.nextafter(moved, answer)
        return moved

    return [shift(answer, sign) if sign else answer for answer, sign in zip(answers, move, strict=True)]
