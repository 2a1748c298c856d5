"""Reads the scores of canaries from any sample file, by a column of ids or beside a column of coins."""

import re
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fdp_engine import CanaryPlan, InputError
from fdp_engine.internal import Bools, Floats, checked_canaries
from fdp_services.samples.models import (
    Columns,
    FileReading,
    Layout,
    ReadLimits,
    Reference,
    SampleFile,
    SampleFileError,
)
from fdp_services.samples.named_columns import read_columns

# Names are matched without case and punctuation.
_ID_NAME = re.compile(r"(canary|sample|example|record)?(ids?|uuid|key|name)|canary(index|idx|number)?")
_ROW_NAME = re.compile(r"index|idx|i|row|unnamed0|indexlevel0")
_SCORE_NAME = re.compile(r"(canary|attack|mia)?scores?")
_IN = r"in|included?|inclusion|members?|membership|train|trained|training|intrain|intraining|heldin"
_OUT = r"out|excluded|nonmembers?|heldout|holdout|test"
_COIN_NAME = re.compile(rf"(is|was)?({_IN}|{_OUT})|coins?")
_IN_WORD, _OUT_WORD = re.compile(rf"{_IN}|true|yes|1"), re.compile(rf"(is|was)?({_OUT})|false|no|0")
_IN_SCORES, _OUT_SCORES = (re.compile(rf"(scores?)?({words})(canary)?(scores?)?") for words in (_IN, _OUT))
_ROWS_TRIED = 50


class ScoreColumns(Layout):
    """Where the scores are in a file. A column is given by name, or by position counting from 1."""

    id: Reference | None = None
    """The column with the canaries' ids, for a plan."""
    score: Reference | None = None
    included: Reference | None = None
    """The column with the coins: true, 1 or `in` for a canary that was trained on."""


class CanaryScores(NamedTuple):
    """Each canary's score and coin, in the plan's order if there is one, and how they were read."""

    scores: Floats
    included: Bools
    reading: FileReading


def read_scores(
    file: SampleFile, columns: ScoreColumns | None, limits: ReadLimits, plan: CanaryPlan | None
) -> CanaryScores:
    """Without a plan, the file must hold the coins. Raises `SampleFileError` for what cannot be audited."""
    table = _ScoreTable(file, columns or ScoreColumns(), limits)
    try:
        scores, included = table.joined_to(plan) if plan else table.with_own_coins()
        require_a_score(scores)
    except SampleFileError:
        raise
    except InputError as error:
        raise table.error(str(error)) from None
    described = {"header": table.used, "rows": len(scores), "outputs": "scores"}
    return CanaryScores(scores, included, table.reading.model_copy(update=described))


def require_a_score(scores: Floats) -> None:
    """Raises `InputError` if all are missing, since auditing them would use up a plan for nothing."""
    if np.isnan(scores).all():
        raise InputError("Every score is missing or NaN. Check the scoring, and send the scores again.")


class _ScoreTable:
    """A file's columns, each of which is given at most one role."""

    def __init__(self, file: SampleFile, asked: ScoreColumns, limits: ReadLimits) -> None:
        self._file, self._asked, self._limits = file, asked, limits
        self._layout = Columns(**asked.model_dump(include=set(Layout.model_fields)))
        self._columns, self.reading = read_columns(file, self._layout, limits)
        self._chosen = {
            role: self._find(role, reference)
            for role in ("id", "score", "included")
            if (reference := getattr(asked, role)) is not None
        }
        self.used = list(self._chosen.values())
        if len(set(self.used)) < len(self.used):
            raise self.error("columns.id, columns.score and columns.included must be different columns.")

    def error(self, problem: str) -> SampleFileError:
        return SampleFileError(f"{self.reading.name}: {problem}", "scores")

    def joined_to(self, plan: CanaryPlan) -> tuple[Floats, Bools]:
        coins = self._take("included", self._named(_COIN_NAME))
        id_column = self._take("id", self._named(_ID_NAME) or self._holding_ids(plan))
        ids = None if id_column is None else self._ids(id_column, plan)
        if ids is None:
            self.reading.notes.append("It has no column of ids, so its rows were taken in the plan's order.")
        scores = plan.aligned(self._scores(), ids)
        if coins is not None and (wrong := np.sum(plan.aligned(self._coins(coins), ids) != plan.included)):
            raise self.error(
                f"column {coins!r} differs from the plan's coins for {wrong:,} canaries. Check that this is "
                "the plan that the run trained on."
            )
        return scores, plan.included

    def with_own_coins(self) -> tuple[Floats, Bools]:
        inside, outside = self._named(_IN_SCORES), self._named(_OUT_SCORES)
        if len(inside) == len(outside) == 1 and not self._chosen and not _is_binary(self._columns[inside[0]]):
            self.used = inside + outside
            sides = self._sides()
            return checked_canaries(np.concatenate(sides), np.repeat([True, False], list(map(len, sides))))

        ids = self._take("id", self._named(_ID_NAME)[:1])
        free = [name for name in self._free() if not _SCORE_NAME.fullmatch(_key(name))]
        binary = [name for name in free if _is_binary(self._columns[name])]
        coins = self._take("included", self._named(_COIN_NAME) or binary)
        if coins is None:
            raise self.error(
                f"none of its columns ({self._listing()}) holds the coins. Add a column `included` of true "
                "or false, or give the plan that drew them."
            )
        return checked_canaries(self._scores(), self._coins(coins), () if ids is None else self._columns[ids])

    def _sides(self) -> list[NDArray[Any]]:
        """The included and the excluded scores. A dropped canary, or a made-up one, would void the proof."""
        if self.reading.format in ("csv", "xlsx"):
            # A row of empty cells may be two missing scores, so it is kept unless the user says otherwise.
            self._layout = self._layout.model_copy(update={"blanks": self._layout.blanks or "missing"})
            self._columns, self.reading = read_columns(self._file, self._layout, self._limits)
        if self.reading.format == "xlsx":
            self.reading.notes.append("A sheet's last empty rows are lost: write missing scores as NaN.")
        sides = [self._numbers(name) for name in self.used]
        if len(sides[0]) != len(sides[1]) or not any(np.isnan(side[-1:]).any() for side in sides):
            return sides
        if self.reading.format in ("csv", "xlsx"):
            cells = self._as_text()
            empty = np.array([[cell is None for cell in cells[name].tolist()] for name in self.used])
            shorter, padding = int(empty[1, -1]), int(empty.sum())
            # An empty cell anywhere else shows that the file writes missing scores so.
            if 0 < padding <= empty.shape[1] and empty[shorter, -padding:].all():
                sides[shorter] = sides[shorter][:-padding]
                self.reading.notes.append(
                    f"Column {self.used[shorter]!r} is shorter by {padding:,}. If those empty cells are "
                    "missing scores, write them as NaN: the guarantee needs every canary."
                )
                return sides
        raise self.error(
            f"the missing values that end {' or '.join(map(repr, self.used))} may be canaries without a "
            "score, or only fill the shorter column. Give one row to each canary, with its coin."
        )

    def _scores(self) -> NDArray[Any]:
        meant = "score" in self._chosen or self._named(_SCORE_NAME)
        others = [name for name in self._free() if not _numbers_rows(name, self._columns[name])]
        fractions = [name for name in others if _holds_fractions(self._columns[name])]
        column = self._take("score", self._named(_SCORE_NAME) or fractions or others)
        if column is None:
            hint = " If what looks like row numbers holds the scores, name it in columns.score."
            problem = f"it has no column of scores beside {self._listing()}."
            raise self.error(problem + hint if self._free() else problem)
        scores = self._numbers(column)
        if not meant and _takes_two_values(scores):
            raise self.error(
                f"column {column!r} holds only two values, so it may be the coins. Name the scores in "
                f"columns.score; the columns are {self._listing()}."
            )
        return scores

    def _numbers(self, name: str) -> NDArray[Any]:
        values = self._columns[name]
        if values.dtype.kind in "fiub" and values.ndim == 1:
            return values
        numbers = np.empty(len(values))
        for row, value in enumerate(values.tolist()):
            try:
                numbers[row] = np.nan if value is None else float(value)
            except (TypeError, ValueError, OverflowError):
                problem = f"row {row + 1:,} of column {name!r} holds {value!r:.40}, which is no number."
                raise self.error(f"{problem} Mend it, or name the scores in columns.score.") from None
        return numbers

    def _coins(self, name: str) -> Bools:
        values = self._columns[name]
        if values.dtype.kind in "fiub" and values.ndim == 1:
            heads, tails = values == 1, values == (-1 if (values == -1).any() else 0)
        else:
            words, rows = np.unique([f"{value!s:.20}" for value in values.tolist()], return_inverse=True)
            heads, tails = (
                np.array([bool(pattern.fullmatch(_key(word))) for word in words])[rows]
                for pattern in (_IN_WORD, _OUT_WORD)
            )
        if (strays := ~(heads | tails)).any():
            row = int(np.argmax(strays))
            raise self.error(
                f"row {row + 1:,} of column {name!r} holds {values.tolist()[row]!r:.40}, which is no coin. "
                "Write true or false, 1 or 0, or in or out."
            )
        if _OUT_WORD.fullmatch(_key(name)) and not name.isdigit():
            self.reading.notes.append(f"Column {name!r} was read as marking the excluded canaries.")
            return tails
        return heads

    def _ids(self, name: str, plan: CanaryPlan) -> NDArray[Any]:
        """Ids such as 007 or 1e5 look like numbers, so string ids are matched as they are written."""
        ids = self._columns[name]
        if ids.dtype.kind == "U" or not any(isinstance(one, str) for one in plan.ids):
            return ids
        return self._as_text()[name]

    def _as_text(self) -> dict[str, NDArray[Any]]:
        return read_columns(self._file, self._layout.model_copy(update={"kind": "text"}), self._limits)[0]

    def _holding_ids(self, plan: CanaryPlan) -> list[str]:
        """The columns whose first rows differ and are mostly ids of the plan. One must be left for scores."""
        free = [name for name in self._free() if not _SCORE_NAME.fullmatch(_key(name))]
        if not free or len(self._free()) + ("score" in self._chosen) < 2:
            return []
        known = set(map(str, plan.ids))
        heads = {name: self._columns[name][:_ROWS_TRIED].tolist() for name in free}
        matching = [name for name, head in heads.items() if 2 * len(known & set(map(str, head))) > len(head)]
        # What could be the ids of another plan must not be passed over in favour of the rows' order.
        distinct = [name for name, head in heads.items() if 2 * len(set(map(str, head))) > len(head)]
        return matching or [name for name in distinct if not _holds_fractions(self._columns[name])][:1]

    def _take(self, role: str, candidates: list[str]) -> str | None:
        """The column that was asked for in this role, or else the one candidate."""
        if role not in self._chosen and len(candidates) > 1:
            names = " and ".join(map(repr, candidates[:4]))
            raise self.error(f"the columns {names} could each be the one meant. Set columns.{role}.")
        if role not in self._chosen and candidates:
            self._chosen[role] = candidates[0]
            self.used.append(candidates[0])
        return self._chosen.get(role)

    def _free(self) -> list[str]:
        return [name for name in self._columns if name not in self._chosen.values()]

    def _named(self, pattern: re.Pattern[str]) -> list[str]:
        return [name for name in self._free() if pattern.fullmatch(_key(name))]

    def _find(self, role: str, reference: str | int) -> str:
        names, text = list(self._columns), str(reference).strip()
        if isinstance(reference, str):
            for name in sorted(names, key=lambda name: name != text):
                if name.casefold() == text.casefold():
                    return name
        if text.isdecimal() and 1 <= int(text) <= len(names):
            return names[int(text) - 1]
        raise self.error(
            f"columns.{role} asks for {reference!r:.40}, but the columns are {self._listing()}; positions "
            "count from 1."
        )

    def _listing(self) -> str:
        return ", ".join(f"{name!r:.40}" for name in list(self._columns)[:8])


def _key(name: str) -> str:
    return re.sub(r"[\W_]", "", name.casefold())


def _holds_fractions(values: NDArray[Any]) -> bool:
    return any(isinstance(value, float) and value % 1 > 0 for value in values[:_ROWS_TRIED].tolist())


def _is_binary(values: NDArray[Any]) -> bool:
    head = {_key(str(value).removesuffix(".0")) for value in values[:_ROWS_TRIED].tolist()}
    return all(_IN_WORD.fullmatch(word) or _OUT_WORD.fullmatch(word) for word in head)


def _numbers_rows(name: str, values: NDArray[Any]) -> bool:
    """Whether the column is an index by its name, or counts the rows in any order."""
    if _ROW_NAME.fullmatch(_key(name)):
        return True
    return values.dtype.kind in "fiu" and values.ndim == 1 and bool((np.diff(np.sort(values)) == 1).all())


def _takes_two_values(scores: NDArray[Any]) -> bool:
    present = scores[~np.isnan(scores)]
    return len(present) > 2 and len(np.unique(present)) == 2
