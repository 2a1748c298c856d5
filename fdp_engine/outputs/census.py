"""What the learning rows hold at each path, and so which paths are worth reading, and how."""

from collections import Counter
from collections.abc import Hashable
from dataclasses import dataclass, field

import numpy as np

from fdp_engine.outputs.derived import Sort
from fdp_engine.outputs.features import Label
from fdp_engine.outputs.fields import Field
from fdp_engine.outputs.members import imbalance
from fdp_engine.outputs.text import numbers_in, words_in
from fdp_engine.outputs.values import Mark, Origin, Path, path_name

_SPARSE_CELLS = 10**7
_SPARSE_COLUMNS = 256
# Each path costs a pass over the learning rows. Lists get few, as their entries have columns anyway.
_MOST_DERIVED: dict[Sort, int] = {"table": 32, "list": 6, "text": 32}
_LONG_LIST = 16  # In a shorter list of plain values, the columns by position say it all.
_NOVEL_TEXTS = 0.05  # Below this share of distinct strings, they are categories and not text.


@dataclass
class Census:
    """What the learning rows hold at one path."""

    present: list[int] = field(default_factory=lambda: [0, 0])
    outcomes: Counter[Hashable] = field(default_factory=Counter)
    low: float = np.inf
    high: float = -np.inf

    def add(self, side: int, found: Field) -> None:
        self.present[side] += len(found.codes)
        self.low = np.fmin.reduce(found.numbers, initial=self.low)
        self.high = np.fmax.reduce(found.numbers, initial=self.high)
        if not found.codes.any():
            self.outcomes[found.outcomes[0]] += len(found.codes)
            return
        # Order of appearance, so that no code depends on how a category is spelt.
        codes, first, counts = np.unique(found.codes, return_index=True, return_counts=True)
        for index in np.argsort(first):
            self.outcomes[found.outcomes[codes[index]]] += int(counts[index])

    def label(self, path: Path, rows: int) -> Label | None:
        """None if every row has the same outcome. Categories seen once share the code of unseen ones."""
        listed = [key for key, count in self.outcomes.items() if count > 1 or isinstance(key, Mark)]
        pooled = len(listed) < len(self.outcomes)
        if sum(self.present) < rows:
            listed.append(Mark.ABSENT)
        # Integers too large for a float leave gaps among the numbers, which a label must explain.
        gaps = self.low < self.high and Mark.NUMBER not in self.outcomes
        if len(listed) + pooled > 1 or gaps:
            return Label(path_name(path), [Mark.OTHER, *listed], Origin.at(path))
        return None

    @property
    def is_text(self) -> bool:
        counts = [count for outcome, count in self.outcomes.items() if type(outcome) is str]
        return 1 in counts and len(counts) > max(2, _NOVEL_TEXTS * sum(counts))

    def is_opaque(self, rows: int) -> bool:
        """Whether most values occur only once, and have no words or numbers to go by."""
        once = [outcome for outcome, count in self.outcomes.items() if count == 1]
        if len(once) <= max(rows / 2, 20):
            return False
        return not any(type(one) is str and (numbers_in(one) or len(words_in(one)) > 1) for one in once[:1])


def worth_a_column(census: dict[Path, Census], n_d: int, n_d_prime: int, total_rows: int) -> list[Path]:
    """Paths seen at least twice. If the sparse ones would fill memory, the one-sided and the commonest."""
    seen = {path: sum(entry.present) for path, entry in census.items()}
    sparse = [path for path, count in seen.items() if 1 < count < (n_d + n_d_prime) / 4]
    on_d, on_d_prime = np.reshape([census[path].present for path in sparse], (-1, 2)).T
    strength = imbalance(on_d, on_d_prime, n_d, n_d_prime)
    # Columns picked for a chance imbalance would flatter every model that is judged on these same rows.
    strength[strength**2 < 2 * np.log(len(sparse) + 1)] = 0
    ties = np.random.default_rng(0).random(len(sparse))
    room = min(max(16, _SPARSE_CELLS // total_rows), _SPARSE_COLUMNS)
    dropped = {sparse[index] for index in np.lexsort((ties, on_d + on_d_prime, strength))[:-room]}
    return [path for path, count in seen.items() if count > 1 and path not in dropped]


def worth_deriving(census: dict[Path, Census], paths: list[Path]) -> list[tuple[Path, Sort]]:
    """The paths that hold tables, texts, and lists that may be tables, in that order."""
    children: dict[Path, list[Path]] = {}
    for path in paths:
        if path and path[-1] is not Mark.LENGTH:
            children.setdefault(path[:-1], []).append(path)

    def holds(path: Path, *marks: Mark) -> bool:
        return path in census and any(mark in census[path].outcomes for mark in marks)

    def is_long(path: Path) -> bool:
        return holds(path, Mark.LIST) and census[(*path, Mark.LENGTH)].high > _LONG_LIST

    def may_be_table(path: Path) -> bool:
        if holds(path, Mark.LIST):
            has_rows = holds((*path, 0), Mark.LIST, Mark.OBJECT) and (*path, 1) in census
            return has_rows or is_long(path) or ((*path, 0) in census and census[(*path, 0)].is_text)
        columns = children.get(path, [])
        return len(columns) > 1 and all(holds(column, Mark.LIST) for column in columns)

    def is_row(path: Path) -> bool:
        """Whether it is one of a list's many entries, which are read together."""
        return any(type(step) is int and is_long(path[:place]) for place, step in enumerate(path))

    ordered = sorted(paths, key=len)
    tables = [path for path in ordered if holds(path, Mark.TABLE)]
    lists = [path for path in ordered if path not in tables and may_be_table(path) and not is_row(path)]
    texts = [path for path in ordered if census[path].is_text and not is_row(path)]
    found: dict[Sort, list[Path]] = {"table": tables, "text": texts, "list": lists}
    return [(path, sort) for sort, among in found.items() for path in among[: _MOST_DERIVED[sort]]]
