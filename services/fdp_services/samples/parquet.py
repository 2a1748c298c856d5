"""Parquet files."""

import io
from typing import TYPE_CHECKING

import polars as pl

from fdp_services.samples.isolation import decode_apart
from fdp_services.samples.table import Column, Source, Table, Typed, quote

if TYPE_CHECKING:
    from polars._typing import PolarsDataType


def read_parquet(source: Source, data: bytes) -> Table:
    source.unit = "row"
    _, content = decode_apart(source, data, len(data) + 3 * source.limits.max_bytes)
    frame = pl.read_ipc(io.BytesIO(content))
    if frame.is_empty():
        raise source.error("the table is empty. It should hold one output per row.")
    columns = []
    for at, series in enumerate(frame, 1):
        try:
            values = _values(series)
        except (pl.exceptions.PolarsError, pl.exceptions.PanicException, TypeError, ValueError):
            source.note(f"Left out column {quote(series.name)}, whose type is no output's.")
        else:
            columns.append(Column.of(source, values, series.name, at))
    if not columns:
        raise source.error("it holds no numbers, booleans, strings, lists or structs.")
    return Table(source, columns)


def _values(series: pl.Series) -> Typed:
    series = series.cast(_plain_type(series.dtype))
    dtype = series.dtype
    if series.has_nulls():
        return series.to_list()
    if _fits_numpy(dtype):
        return series.to_numpy(writable=True)
    if isinstance(dtype, pl.List) and _fits_numpy(dtype.inner):
        lengths, flat = series.list.len(), series.explode()
        if lengths.n_unique() == 1 and lengths[0] and not flat.has_nulls():
            return flat.to_numpy(writable=True).reshape(len(series), -1)
    return series.to_list()


def _fits_numpy(dtype: "PolarsDataType") -> bool:
    return dtype == pl.Boolean or (dtype.is_numeric() and dtype not in (pl.Int128, pl.UInt128))


def _plain_type(dtype: "PolarsDataType") -> "PolarsDataType":
    """The nearest type whose values are JSON values."""
    if isinstance(dtype, pl.List | pl.Array):
        return pl.List(_plain_type(dtype.inner))
    if isinstance(dtype, pl.Struct):
        return pl.Struct({field.name: _plain_type(field.dtype) for field in dtype.fields})
    if isinstance(dtype, pl.Map):
        return pl.Map(pl.String, _plain_type(dtype.value))
    if isinstance(dtype, pl.Decimal):
        return pl.Float64 if dtype.scale else pl.Int128
    if dtype.is_temporal():
        return pl.Int64
    return pl.String if dtype in (pl.Categorical, pl.Enum, pl.Binary) else dtype
