"""NPY and NPZ. A header is held against the file's size before any memory is set aside."""

import io
import math
import sys
import tokenize
import zipfile
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from fdp_engine.internal import as_rows
from fdp_services.samples.table import Column, Source, Table, quote

NPY_MAGIC = b"\x93NUMPY"

_PIECE = 1 << 22
_MAX_HEADER_BYTES = 200_000


def read_npy(source: Source, data: bytes) -> Table:
    source.unit = "row"
    array = _read_array(source, io.BytesIO(data), len(data))
    if array.ndim == 0:
        raise source.error("the array is a single value. Save one output per row.")
    if source.part == "samples" and array.ndim > 1 and len(array) == 2 and array.shape[1] > 2:
        source.note("The array's two rows were read as the two sides.")
        return Table(
            source, [_column(source, side, None, at) for at, side in enumerate(array, 1)], separate=True
        )
    return _table(source, array)


def read_npz(source: Source, archive: zipfile.ZipFile) -> Table:
    source.unit = "row"
    arrays = {}
    for member in archive.infolist():
        name = member.filename.removesuffix(".npy")
        with archive.open(member) as stream:
            array = _read_array(source, stream, member.file_size)
        if array.ndim:
            arrays[name] = array
        else:
            source.note(f"Left out {quote(name)}, which is a single value.")
    if not arrays:
        raise source.error("it holds no array. Save one output per row.")
    if len(arrays) == 1 and (only := next(iter(arrays.values()))).dtype.names:
        return _table(source, only)
    names = [None] if list(arrays) == ["arr_0"] else list(arrays)
    columns = [
        _column(source, *named, at) for at, named in enumerate(zip(arrays.values(), names, strict=True), 1)
    ]
    return Table(source, columns, separate=True)


def _table(source: Source, array: NDArray[Any]) -> Table:
    if not array.dtype.names:
        return Table(source, [_column(source, array, None, None)])
    source.check_shape(len(array), len(array.dtype.names))
    return Table(
        source, [_column(source, array[name], name, at) for at, name in enumerate(array.dtype.names, 1)]
    )


def _read_array(source: Source, stream: IO[bytes], size: int) -> NDArray[Any]:
    shape, fortran_order, dtype = _read_header(source, stream)
    if dtype.hasobject:
        raise source.error(
            "the array holds pickled Python objects, which are never loaded because they can run code. "
            "Save an array of numbers or strings, or use JSON Lines for lists and objects."
        )
    count = math.prod(shape)
    if min(shape, default=1) <= 0 or dtype.itemsize == 0:
        raise source.error(f"the array is empty (its shape is {quote(shape)}). Save one output per row.")
    held, promised = size - stream.tell(), count * dtype.itemsize
    if held < promised:
        raise source.error(
            f"its header promises an array of shape {quote(shape)}, but only {held:,} bytes follow. "
            "The file is damaged or cut short; save and send it again."
        )
    if held > promised:
        raise source.error(
            f"{held - promised:,} bytes follow the array, as when np.save is called twice on one file. "
            "Save all outputs as one array."
        )
    if count > source.limits.max_values:
        source.check_shape(shape[0], count // shape[0])

    raw = np.empty(promised, np.uint8)
    for start in range(0, promised, _PIECE):
        piece = raw[start : start + _PIECE]
        if stream.readinto(piece.data) < len(piece):  # type: ignore[attr-defined]
            raise source.error("the array is cut short. Save and send it again.")
    return np.frombuffer(raw.data, dtype).reshape(shape, order="F" if fortran_order else "C")


def _read_header(source: Source, stream: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    try:
        major, _ = npy.read_magic(stream)
        prefix = stream.read(2 if major == 1 else 4)
        length = int.from_bytes(prefix, "little")
        if major not in (1, 2, 3) or length > _MAX_HEADER_BYTES:
            raise ValueError
        header = stream.read(length)
        if major == 3:
            # Version 3 is version 2 in UTF-8, and NumPy has no public reader for its header alone.
            header = header.decode().encode("ascii", errors="backslashreplace")
        block = io.BytesIO(len(header).to_bytes(4, "little") + header)
        shape, fortran_order, dtype = npy.read_array_header_2_0(block, max_header_size=len(header))
        if len(shape) > 32 or dtype.subdtype or any(type(size) is not int for size in shape):
            raise ValueError
    except (
        ValueError,
        TypeError,
        LookupError,
        SyntaxError,
        RecursionError,
        MemoryError,
        tokenize.TokenError,
    ):
        raise source.error("the NPY header is damaged. Save the array again with np.save.") from None
    return shape, fortran_order, dtype


def _column(source: Source, array: NDArray[Any], name: str | None, position: int | None) -> Column:
    if array.dtype.kind not in "fiubUSMm" or array.size == 0 or array.dtype.itemsize == 0:
        raise source.error(
            f"{quote(name) if name else 'the array'} has the type {quote(str(array.dtype))} and shape "
            f"{array.shape}. Save real numbers, booleans or strings; a complex number can be two columns."
        )
    if array.ndim > 1:
        if len(array) == 1 and array.size > 1:
            source.note("The array's one row was read as the list of outputs.")
            array = array[0]
        array = array.reshape(len(array), -1)
        if array.shape[1] == 1:
            array = array[:, 0]
    source.check_shape(len(array), array.size // len(array))
    array = np.ascontiguousarray(array, array.dtype.newbyteorder("="))
    if array.dtype.kind == "f" and array.dtype.itemsize > 8:
        with np.errstate(all="ignore"):
            array = array.astype(np.float64)
    elif array.dtype.kind in "Mm":
        array = as_rows(array, "the array")
    elif array.dtype.kind == "b":
        array = array.view(np.uint8) != 0
    elif array.dtype.kind == "S":
        array = np.char.decode(array, "utf-8", errors="backslashreplace")
    elif array.dtype.kind == "U" and array.view(np.uint32).max() > sys.maxunicode:
        raise source.error("its strings are damaged. Save the array again with np.save.")
    return Column.of(source, array, name, position)
