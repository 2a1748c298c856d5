"""Recognises columns that describe a run, and that the mechanism did not release."""

import re
from typing import Any

import numpy as np

from fdp_engine.outputs.rows import Rows
from fdp_engine.outputs.values import Mark

_ROWS = 1000
_FEWEST_ROWS = 10  # In fewer, outputs may count up or rise by chance.
_MOSTLY = 0.9  # Below 1 for counters that restart, and for the clocks of parallel workers.
_EXPECTED_TIES = 20  # Independent integers lack so many ties with probability e⁻²⁰.

_RUN = r"(run|trial|rep|replicate|replication|repeat|repetition|iter|iteration|request|trace|experiment|sim)"
_NUMBER = r"(id|uuid|no|nr|num|number|index|idx)"
_UNIT = r"( (s|ms|us|ns|secs?|seconds|millis|utc))?"
# Each pattern is matched against a whole name, written as lower-case words.
_NEVER_AN_OUTPUT = re.compile(
    r"unnamed 0( [0-9]+)?|index level [0-9]+|row ?names|((random|rng|prng|noise|run|np|torch) ?)?seed|"
    r"(random|rng) state|"
    rf"(elapsed( time)?|(time )?took|time (elapsed|taken)|(run|wall|cpu|exec|execution) ?(time|clock)){_UNIT}"
)
_OF_THE_RUN = re.compile(
    rf"{_RUN}( ?{_NUMBER})?|(row|sample|draw|job|task|worker|batch|process|session|chunk) ?{_NUMBER}|"
    r"uuid|guid|pid|host ?name|host|commit|git (sha|commit|hash)"
)
_CLOCK = re.compile(
    rf"((run|start|end|log|unix|epoch) ?)?(time|time ?stamp|ts|date|date ?time){_UNIT}|"
    r"(created|started|finished|logged|generated|recorded|saved|updated|run)( ?at| on)?"
)
_COUNTER = re.compile(rf"{_NUMBER}|i|row|sample|draw|step|batch|chunk|level [0-9]|")
_OF_THE_SIDE = re.compile(
    r"(is |has |with )?(member|membership|included|in|canary|target|neighbou?r|prime|d prime)|side|"
    r"(data ?set|database|db|input|file)( (name|id|path|label))?|filename|arm|world|which|ground truth|truth|"
    r"(true|actual) .+"
)
_LABEL = re.compile(r"label|group|source|class|split|condition|variant|tag|y")
_DOUBTFUL = re.compile(
    r"(.* )?(seed|time|timestamp|date|at|id|index|idx|duration|latency|seconds|ms|memory|version|worker)"
    r"( .*)?"
)
_SIDE_NAMES = {"d", "d'", "d′", "d_prime", "dprime", "d prime", "d0", "d1", "d2"}


def _words(name: object) -> str:
    """`runId`, `run_id` and `Run ID` all give `run id`."""
    return " ".join(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(name)).lower()))


def is_label_name(name: object) -> bool:
    """Whether a column of this name may say which side a row is from."""
    return any(pattern.fullmatch(_words(name)) for pattern in (_OF_THE_SIDE, _LABEL))


def is_doubtful_name(name: object) -> bool:
    """Whether a column of this name is often no output, whatever it holds."""
    patterns = (_NEVER_AN_OUTPUT, _OF_THE_RUN, _CLOCK, _OF_THE_SIDE, _DOUBTFUL)
    return isinstance(name, str) and any(pattern.fullmatch(_words(name)) for pattern in patterns)


def _spread_rows(column: Rows) -> list[Any]:
    """Values from all over the column, in order, or none if it holds more than plain ones."""
    values = column[:: len(column) // _ROWS + 1].tolist() if column.ndim == 1 else []
    return values if {int, float, bool, str, Mark, type(None)} >= set(map(type, values)) else []


def is_constant(column: Rows) -> bool:
    if column.ndim > 1 or len(set(map(str, _spread_rows(column[:8])))) != 1:
        return False
    if column.dtype == object:
        return all(type(value) is type(column[0]) and value == column[0] for value in column)
    return bool((column == column[0]).all() or (column != column).all())


def rises(column: Rows) -> bool:
    """Whether the values grow down the column, as a clock's do."""
    values = [value for value in _spread_rows(column) if value == value]
    if len(values) < _FEWEST_ROWS or set(map(type, values)) not in ({int}, {float}, {int, float}, {str}):
        return False
    ordered = np.array(values, object)
    up, down = np.sum(ordered[1:] > ordered[:-1]), np.sum(ordered[1:] < ordered[:-1])
    return bool(up > 0 and up >= _MOSTLY * (up + down))


def numbers_the_rows(column: Rows) -> bool:
    """Whether the values count up, or are distinct integers too close together to be independent."""
    if (
        column.ndim > 1
        or column.dtype.kind not in "fiu"
        or len(column) < _FEWEST_ROWS
        or not float(column[0]).is_integer()
    ):
        return False
    head = column[:_ROWS].astype(float)
    if not (np.isfinite(head).all() and (head == np.round(head)).all()):
        return False
    steps = np.diff(head)
    if (step := np.median(steps)) and np.mean(steps == step) >= _MOSTLY:
        return True
    if len(np.unique(head)) < len(head):
        return False
    ordered = np.sort(column).astype(float)
    middle = ordered[len(ordered) // 4 : 3 * len(ordered) // 4]
    dense = len(middle) ** 2 / 2 >= _EXPECTED_TIES * (middle[-1] - middle[0])
    return bool(dense and np.diff(ordered).all())


def tells_of_the_run(name: object, column: Rows) -> str | None:
    """What one side's column holds, if that is no output. Most names count only with values that fit them."""
    if numbers_the_rows(column):
        return "row numbers"
    if not isinstance(name, str):
        return None
    words = _words(name)
    if _NEVER_AN_OUTPUT.fullmatch(words):
        return "row numbers, seeds or running times"
    if _OF_THE_RUN.fullmatch(words) or (_CLOCK.fullmatch(words) and (is_constant(column) or rises(column))):
        values = _spread_rows(column)
        fractions = any(type(value) is float and value % 1 > 0 for value in values)
        return None if not values or (fractions and not _CLOCK.fullmatch(words)) else "run labels or times"
    if _COUNTER.fullmatch(words):
        values = _spread_rows(column)
        unique_texts = set(map(type, values)) == {str} and len(set(values)) == len(values) >= _FEWEST_ROWS
        whole = not any(type(value) is float and value % 1 > 0 for value in values)
        return "row numbers" if unique_texts or (whole and rises(column)) else None
    if is_constant(column) and (_OF_THE_SIDE.fullmatch(words) or str(column[0]).lower() in _SIDE_NAMES):
        return "one value that describes the dataset"
    return None
