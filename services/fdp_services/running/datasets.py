"""Datasets that the command line names by their file, in the type that the mechanism expects."""

import inspect
import re
import sys
from collections.abc import Callable
from functools import wraps
from importlib.util import find_spec
from pathlib import Path
from types import ModuleType
from typing import Any, Literal, get_args

import numpy as np

from fdp_engine import InputError
from fdp_services import samples

TableType = Literal["pandas", "polars", "numpy", "records"]

_FILE_IN_A_PAIR = re.compile(r"@.+\.(csv|tsv|txt|json|jsonl|ndjson|parquet|feather|xlsx|npy)(\.gz)?", re.I)
_SIGNS_IN_AN_ANNOTATION: dict[TableType, tuple[str, ...]] = {
    "records": ("list", "List", "Sequence", "Iterable"),
    "polars": ("polars", "pl."),
    "pandas": ("pandas", "pd."),
    "numpy": ("ndarray", "NDArray"),
}


def table_type_for(function: Callable[..., Any]) -> TableType | None:
    """What its first parameter is annotated with, or else the table library that its module imports."""
    names = getattr(sys.modules.get(getattr(function, "__module__", "")), "__dict__", {}).values()
    imported = {value.__name__ for value in names if isinstance(value, ModuleType)}
    by_import: TableType | None = (
        "pandas" if "pandas" in imported else "polars" if "polars" in imported else None
    )
    return _annotated_type(function) or by_import


def _annotated_type(function: Callable[..., Any]) -> TableType | None:
    try:
        annotation = str(next(iter(inspect.signature(function).parameters.values())).annotation)
    except (ValueError, TypeError, StopIteration):
        return None
    matches = (kind for kind, signs in _SIGNS_IN_AN_ANNOTATION.items() if any(s in annotation for s in signs))
    return next(matches, None)


def with_files_read(datasets: dict[str, Any], folder: Path, kind: TableType | None) -> dict[str, Any]:
    """`pairs` and `neighbours`, with each file's name replaced by its contents.

    Any text in `base` names a file. In a pair, where text may be a dataset, only `@FILE` with
    the ending of a table's format does.
    """

    datasets = dict(datasets)
    if isinstance(pairs := datasets.get("pairs"), list):
        datasets["pairs"] = [
            _read_pair(pair, folder, kind) if isinstance(pair, dict) else pair for pair in pairs
        ]
    if isinstance(neighbours := datasets.get("neighbours"), dict) and type(neighbours.get("base")) is str:
        datasets["neighbours"] = neighbours | {"base": _read(folder / neighbours["base"].lstrip("@"), kind)}
    return datasets


def _read_pair(pair: dict[str, Any], folder: Path, kind: TableType | None) -> dict[str, Any]:
    files = {
        side: folder / value[1:]
        for side, value in pair.items()
        if isinstance(value, str) and _FILE_IN_A_PAIR.fullmatch(value)
    }
    neighbours = dict(zip(files, reversed(files.values()), strict=True))
    return pair | {side: _read(path, kind, neighbours[side]) for side, path in files.items()}


def _read(path: Path, kind: TableType | None, neighbour: Path | None = None) -> Any:
    for file in filter(None, [path, neighbour]):
        if not file.is_file():
            raise InputError(
                f"The dataset {file} does not exist. Name a file, or write the records as a list."
            )
    try:
        records = samples.read_records(path, neighbour)
    except samples.SampleFileError as error:
        remedy = " A dataset takes no columns settings, so mend the file, or save it as Parquet or JSON."
        raise InputError(str(error) + (remedy if "columns." in str(error) else "")) from None
    return _as_table(records, kind or _natural_type(path, _are_records(records)))


def taking_tables(function: Callable[..., Any], kind: str | None) -> Callable[..., Any]:
    """The function, for datasets that arrive as JSON. Unless `kind` is given, its annotation decides."""
    if kind not in (None, *get_args(TableType)):
        raise InputError(f"table must be one of {', '.join(get_args(TableType))}, not {kind!r}")
    chosen = kind or _annotated_type(function)
    if chosen in (None, "records"):
        return function

    @wraps(function)
    def converting(dataset: Any, /, *arguments: Any, **keywords: Any) -> Any:
        return function(_as_table(dataset, chosen), *arguments, **keywords)

    return converting


def _are_records(rows: Any) -> bool:
    return bool(rows) and isinstance(rows[0], dict)


def _as_table(records: Any, kind: str | None) -> Any:
    if kind == "records" or not isinstance(records, list):
        return records
    if kind == "numpy":
        return np.array([list(record.values()) for record in records] if _are_records(records) else records)
    if kind == "polars":
        import polars

        return polars.DataFrame(records, infer_schema_length=None)
    if not find_spec("pandas"):
        raise InputError("pandas is not installed. Install it, or set table to polars, numpy or records.")
    import pandas

    return pandas.DataFrame(records)


def _natural_type(path: Path, named: bool) -> TableType:
    """What one would load such a file as."""
    if path.suffix.lower() == ".npy":
        return "numpy"
    if not named or path.suffix.lower() in (".json", ".jsonl", ".ndjson"):
        return "records"
    return "pandas" if find_spec("pandas") else "polars"
