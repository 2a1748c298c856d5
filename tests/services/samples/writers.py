"""Writes outputs as files, and compares outputs to the bit."""

import io
import json
import warnings

import numpy as np
import openpyxl
import polars as pl


def lines(rows, header=None, delimiter=","):
    cells = (delimiter.join(map(str, row)) if isinstance(row, list | tuple) else str(row) for row in rows)
    return "".join(f"{line}\n" for line in ([] if header is None else [header]) + list(cells))


def jsonl(outputs):
    return lines(map(json.dumps, outputs))


def npy(array, **keywords):
    with warnings.catch_warnings(action="ignore"):  # NumPy announces version 3 of its format.
        np.save(stream := io.BytesIO(), array, **keywords)
    return stream.getvalue()


def npz(**arrays):
    np.savez_compressed(stream := io.BytesIO(), **arrays)
    return stream.getvalue()


def savetxt(array, **keywords):
    np.savetxt(stream := io.BytesIO(), array, **keywords)
    return stream.getvalue()


def parquet(**columns):
    pl.DataFrame(columns).write_parquet(stream := io.BytesIO())
    return stream.getvalue()


def xlsx(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(stream := io.BytesIO())
    return stream.getvalue()


def plain(outputs):
    return outputs.tolist() if isinstance(outputs, np.ndarray) else outputs


def spelled(outputs):
    """Tells 1 from 1.0 and from true, and NaN from null, and is equal for two NaNs."""
    return [repr(output) for output in plain(outputs)]
