"""The child process that decodes Parquet, Feather or a workbook, from standard input to standard output.

Their native readers trust the sizes that a file declares and abort when memory runs out, so they run
apart from the caller and under a cap. This file is run by path and imports nothing of the project.
"""

import contextlib
import csv
import io
import json
import sys
import zipfile
from typing import Any


class RefusalError(Exception):
    """Carries the facts from which the parent words its error."""


def decode_frames(data: bytes, task: dict[str, Any]) -> tuple[dict[str, Any], bytes]:
    import polars as pl

    stream = io.BytesIO(data)
    parts = [io.BytesIO(stream.read(size)) for size in task["sizes"]]
    if data.startswith(b"\xff"):
        scan = pl.concat(pl.read_ipc_stream(part).lazy() for part in parts)
    else:
        scan = pl.concat(
            map(pl.scan_parquet if task["format"] == "parquet" else pl.scan_ipc, parts),
            how="diagonal_relaxed",
        )
    rows, columns = scan.select(pl.len()).collect().item(), len(scan.collect_schema())
    if rows > task["max_rows"] or columns > task["max_columns"] or rows * columns > task["max_values"]:
        raise RefusalError({"shape": [rows, columns]})

    def weigh(series: pl.Series) -> tuple[int, int]:
        """The values and the bytes of text in a column, as if nothing were shared."""
        if isinstance(series.dtype, pl.Struct):
            weights = [weigh(field) for field in series.struct.unnest()]
            return sum(values for values, _ in weights), sum(size for _, size in weights)
        if series.dtype.is_nested():
            return weigh(
                series.map.entries().explode()
                if hasattr(pl, "Map") and series.dtype == pl.Map
                else series.explode()
            )
        if series.dtype in (pl.Categorical, pl.Enum):
            return len(series), sum(
                len(text or "") * count for text, count in series.alias("").value_counts().rows()
            )
        if series.dtype in (pl.String, pl.Binary):
            return len(series), int(series.cast(pl.Binary).bin.size().cast(pl.Int64).sum())
        return len(series), int(series.estimated_size())

    frame = scan.collect()
    weights = [weigh(series) for series in frame]
    if (values := sum(values for values, _ in weights)) > task["max_values"]:
        raise RefusalError({"shape": [rows, -(-values // rows)]})
    if (size := sum(size for _, size in weights)) > task["max_bytes"]:
        raise RefusalError({"bytes": size})
    plain, left_out = [], []
    for series in frame:
        try:
            plain.append(_as_json_types(series))
        except (pl.exceptions.PolarsError, pl.exceptions.PanicException, TypeError, ValueError):
            left_out.append(series.name)
    return {"left_out": left_out}, pl.DataFrame(plain).write_ipc(None).getvalue()


def _as_json_types(series: Any) -> Any:
    """Dates become days since 1970 and other times seconds, as the engine counts them."""
    import polars as pl

    def plain_type(dtype: Any) -> Any:
        if isinstance(dtype, pl.List | pl.Array):
            return pl.List(plain_type(dtype.inner))
        if isinstance(dtype, pl.Struct):
            return pl.Struct({field.name: plain_type(field.dtype) for field in dtype.fields})
        if type(dtype).__name__ == "Map":  # Older releases of polars have no such type.
            return type(dtype)(pl.String, plain_type(dtype.value))
        if isinstance(dtype, pl.Decimal):
            return pl.Float64 if dtype.scale else pl.Int128
        if dtype == pl.Duration:
            return pl.Int64
        return pl.String if dtype.is_temporal() or dtype in (pl.Categorical, pl.Enum, pl.Binary) else dtype

    if series.dtype in (pl.Date, pl.Datetime):
        return pl.Series(series.name, series.dt.epoch("us").to_numpy() / 86_400e6)
    if series.dtype == pl.Duration:
        return pl.Series(series.name, series.dt.total_microseconds().to_numpy() / 1e6)
    return series.cast(plain_type(series.dtype))


def decode_workbook(data: bytes, task: dict[str, Any]) -> tuple[dict[str, Any], bytes]:
    """One sheet as CSV with a line for each row, or only the sheets' names if there is a choice."""
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    workbook = CalamineWorkbook.from_filelike(_with_errors_as_text(data))
    wanted = task["sheet"]
    filled = {}
    for entry in workbook.sheets_metadata:
        offered = entry.visible == SheetVisibleEnum.Visible or entry.name == wanted
        if offered and entry.typ == SheetTypeEnum.WorkSheet:
            sheet = workbook.get_sheet_by_name(entry.name)
            if sheet.height:
                filled[entry.name] = sheet
    if wanted is None and len(filled) == 1:
        wanted = next(iter(filled))
    if wanted not in filled:
        return {"sheets": list(filled)}, b""

    sheet = filled[wanted]
    if sheet.width > task["max_columns"] or sheet.height * sheet.width > task["max_values"]:
        raise RefusalError({"shape": [sheet.height, sheet.width]})
    text = io.StringIO()
    text.write("\n" * (sheet.start[0] if sheet.start else 0))
    writer = csv.writer(text, lineterminator="\n")
    for row in sheet.to_python():
        cells = [_cell_text(cell, task["decimal"]) for cell in row]
        writer.writerow(cells if cells != [""] else [])
        if text.tell() > task["max_bytes"]:
            raise RefusalError({"bytes": text.tell()})
    return {"sheet": wanted}, text.getvalue().encode()


def _with_errors_as_text(data: bytes) -> io.BytesIO:
    """calamine gives #N/A and #DIV/0! as empty cells, which would pass for blank rows."""
    copy = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(data)) as original, zipfile.ZipFile(copy, "w") as changed:
        for member in original.infolist():
            # Reading no more than the declared size, which the parent has checked, also bounds calamine.
            content = original.open(member).read(member.file_size)
            if member.filename.startswith("xl/worksheets/"):
                content = content.replace(b' t="e"', b' t="str"')
            changed.writestr(member.filename, content)
    copy.seek(0)
    return copy


def _cell_text(cell: object, decimal: str) -> str:
    if isinstance(cell, float):
        text = repr(cell) if repr(cell) == "-0.0" else repr(cell).removesuffix(".0")
        # A fourth decimal keeps 1.234 from looking like a number with a thousands mark.
        return (f"{text}0" if text[-4:-3] == "." and "e" not in text else text).replace(".", decimal)
    return " ".join(str(cell).replace("\0", "").splitlines())


def _cap_memory(size: int) -> None:
    with contextlib.suppress(ImportError, ValueError, OSError):
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_DATA, (size, size))


def main() -> None:
    task = json.loads(sys.argv[1])
    _cap_memory(task["max_memory"])
    decode = decode_workbook if task["format"] == "xlsx" else decode_frames
    try:
        facts, content = decode(sys.stdin.buffer.read(), task)
    except RefusalError as refusal:
        facts, content = refusal.args[0], b""
    sys.stdout.buffer.writelines((json.dumps(facts).encode(), b"\n", content))


if __name__ == "__main__":
    main()
