"""Encoded outputs, and their standardised matrix for the models that need one."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from fdp_engine.models.values import Floats, Ints
from fdp_engine.outputs.values import Origin

Codes = NDArray[np.int32]

CLIP = 30.0
_NARROW = 256
_MAX_INDICATORS = 256
_ROWS_TO_SCALE = 4096
_CHUNK_CELLS = 2**21


@dataclass(frozen=True)
class Label:
    """A column of categories. Code i stands for `outcomes[i]`, and code 0 for any outcome not listed."""

    name: str
    outcomes: list[Hashable]
    origin: Origin


@dataclass(frozen=True)
class Schema:
    """The meaning of each column, and how to bring the columns to one scale."""

    number_names: list[str]
    origins: list[Origin]
    """Where each number column was read."""
    coordinates: Ints
    """The number columns that are values of the output itself, not lengths or bits."""
    labels: list[Label]
    centre: Floats
    scale: Floats
    indicators: Ints
    """The (label column, code) that each of the matrix's last columns marks."""

    @classmethod
    def learn(
        cls,
        names: list[str],
        origins: list[Origin],
        coordinates: Ints,
        labels: list[Label],
        numbers: Floats,
        codes: Codes,
    ) -> "Schema":
        spread = [_centre_and_scale(column) for column in numbers[:: len(numbers) // _ROWS_TO_SCALE + 1].T]
        centre, scale = np.array(spread).reshape(-1, 2).T
        # A label's commonest outcome needs no indicator, and every label gets at least one.
        ranked = []
        for column in range(len(labels)):
            counts = np.bincount(codes[:, column], minlength=2)
            order = np.argsort(-counts, kind="stable")[1 : max(np.count_nonzero(counts), 2)][:_MAX_INDICATORS]
            ranked += [(rank, column, code) for rank, code in enumerate(order)]
        kept = sorted(ranked)[: len(labels) + _MAX_INDICATORS]
        indicators = np.array([entry[1:] for entry in kept], dtype=np.int64).reshape(-1, 2)
        return cls(names, origins, coordinates, labels, centre, scale, indicators)

    @property
    def width(self) -> int:
        """The number of columns in the matrix."""
        return len(self.number_names) + len(self.indicators)

    @property
    def is_scalar(self) -> bool:
        return len(self.number_names) == 1 and not self.labels

    def matrix_name(self, column: int) -> str:
        if column < len(self.number_names):
            return self.number_names[column]
        return self.labels[self.indicators[column - len(self.number_names), 0]].name

    def matrix_origin(self, column: int) -> Origin:
        if column < len(self.origins):
            return self.origins[column]
        return self.labels[self.indicators[column - len(self.origins), 0]].origin


def _centre_and_scale(column: Floats) -> tuple[float, float]:
    """Order statistics, halved so that no difference overflows; the range where most values tie."""
    values = np.sort(column[~np.isnan(column)]) / 2
    if not len(values):
        return 0.0, 1.0
    tenth = len(values) // 10
    scale = (values[-1 - tenth] - values[tenth]) / 2.56 or (values[-1] - values[0]) / 2 or 1.0
    return values[len(values) // 2], scale


@dataclass(frozen=True, eq=False)
class Features:
    """Outputs as columns, one row per run."""

    schema: Schema
    numbers: Floats
    """NaN where the output holds no finite number; a label column then says what it holds."""
    codes: Codes

    def __len__(self) -> int:
        return len(self.numbers)

    def __getitem__(self, rows: slice | NDArray[np.bool_]) -> "Features":
        part = Features(self.schema, self.numbers[rows], self.codes[rows])
        if isinstance(rows, slice) and "matrix" in vars(self):
            vars(part)["matrix"] = self.matrix[rows]
        return part

    def chunks(self) -> Iterator["Features"]:
        """Slices small enough that their matrix costs little memory."""
        step = max(64, _CHUNK_CELLS // max(self.schema.width, 8))
        return (self[start : start + step] for start in range(0, max(len(self), 1), step))

    @cached_property
    def matrix(self) -> Floats:
        """Numbers centred, scaled and clipped, then indicators of the labels. All finite."""
        schema, split = self.schema, self.numbers.shape[1]
        matrix = np.empty((len(self), schema.width), order="C" if self.numbers.flags.c_contiguous else "F")
        scaled = np.multiply(self.numbers, 0.5, out=matrix[:, :split])
        scaled -= schema.centre
        with np.errstate(over="ignore"):
            scaled /= schema.scale
        np.clip(scaled, -CLIP, CLIP, out=scaled)
        np.copyto(scaled, 0.0, where=np.isnan(scaled))
        for place, (column, code) in enumerate(schema.indicators, split):
            np.equal(self.codes[:, column], code, out=matrix[:, place])
        return matrix

    def columns(self, chosen: Ints) -> Floats:
        """Some columns of the matrix, in rising order."""
        return self.matrix if len(chosen) == self.schema.width else self.matrix[:, chosen]

    def covariance(self, chosen: Ints) -> Floats:
        if self.schema.width <= _NARROW:
            return self._covariance[np.ix_(chosen, chosen)]
        return np.atleast_2d(np.cov(self.columns(chosen), rowvar=False, bias=True))

    @cached_property
    def _covariance(self) -> Floats:
        return self.matrix.T @ self.matrix / len(self) - np.outer(self.moments[0], self.moments[0])

    @cached_property
    def moments(self) -> tuple[Floats, Floats]:
        """The mean and the variance of each column of the matrix."""
        mean = self.matrix.mean(axis=0)
        square = np.einsum("ij,ij->j", self.matrix, self.matrix) / len(self)
        return mean, np.maximum(square - mean**2, 0.0)
