"""From files to both sides' outputs, as tables with named columns.

Each side is read on its own. The engine then makes the two comparable, whatever their formats.
"""

import re
from collections.abc import Mapping
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
from numpy.lib.recfunctions import unstructured_to_structured

from fdp_engine import Options
from fdp_engine.internal import Rows, as_values, columns_of, named_rows, recording
from fdp_services.samples.formats import read_table
from fdp_services.samples.headers import settle_header
from fdp_services.samples.models import Columns, ReadLimits, SampleFile, SampleFileError, Samples
from fdp_services.samples.named_columns import column_names, describe, reading_of
from fdp_services.samples.selection import pick, sample_of, spread, values_of, without_index
from fdp_services.samples.sides import by_label, order_of, primed_columns, split_sides
from fdp_services.samples.table import Column, Source, Table, counted, objects, quote

_SIDES = ("d", "d_prime")
_DEFAULT_LIMITS = ReadLimits()
_LABELS_FILE = re.compile(r"(?i)label|member|includ|mask|coin|truth|(?<![a-z])(y|side|in_?out)(?![a-z])")


def read_samples(
    files: Mapping[str, SampleFile], columns: Columns | None = None, limits: ReadLimits = _DEFAULT_LIMITS
) -> Samples:
    """Reads the parts `d` and `d_prime`, or the one part `samples`.

    Raises `SampleFileError` for a file that cannot be read, or that can be read in more than one way.
    """
    columns = columns or Columns()
    if set(files) == {"samples"}:
        tables = _one_file(files["samples"], columns, limits)
    elif set(files) == set(_SIDES):
        tables = _two_files(files, columns, limits)
    else:
        given = " and ".join(map(repr, sorted(files))) or "none"
        raise SampleFileError(
            f"Send the files d and d_prime, or one file samples with both sides; got {given}."
        )
    d, d_prime = _outputs(*tables, columns)
    readings = [reading_of(*parts) for parts in zip(_SIDES, tables, (d, d_prime), strict=True)]
    return Samples(d, d_prime, readings)


def _one_file(file: SampleFile, columns: Columns, limits: ReadLimits) -> tuple[Table, Table]:
    if all(columns.for_part(side).sheet == columns.sheet for side in _SIDES):
        source = Source.of("samples", file, columns, limits)
        try:
            return split_sides(settle_header(read_table(source, file.path), None), columns)
        except SampleFileError:
            stems = [re.sub(r".*[/=]|\..*", "", sheet) for sheet in source.sheets]
            if len(stems) != 2 or columns.sheet or not (order := order_of(*stems)):
                raise
        sheets = (Columns(sheet=source.sheets[at]) for at in order)
        columns = columns.model_copy(update=dict(zip(("d_file", "d_prime_file"), sheets, strict=True)))
    # A sheet for each side is read like a file for each.
    try:
        tables = _two_files(dict.fromkeys(_SIDES, file), columns, limits)
    except SampleFileError as error:
        error.part = "samples"
        raise
    for table in tables:
        table.source.part = "samples"
    return tables


def _two_files(files: Mapping[str, SampleFile], columns: Columns, limits: ReadLimits) -> tuple[Table, Table]:
    if columns.label is not None:
        raise SampleFileError("columns.label is for one file with both sides: send that as the part samples.")
    first, second = (
        read_table(Source.of(side, files[side], columns, limits), files[side].path) for side in _SIDES
    )
    first, second = settle_header(first, second), settle_header(second, first)
    if (columns.d is None) != (columns.d_prime is None) and min(len(first.columns), len(second.columns)) > 1:
        raise SampleFileError("Set both columns.d and columns.d_prime, or columns.values for both files.")
    first, second = _outputs_of(first, "d", columns), _outputs_of(second, "d_prime", columns)
    for scores, labels in ((first, second), (second, first)):
        if _holds_labels_of(labels, scores):
            scores.source.note(f"Its rows were given their sides by the labels in {labels.source.name}.")
            return by_label(scores, labels.columns[0], Columns())
    return first, second


def _holds_labels_of(table: Table, scores: Table) -> bool:
    """Whether the file, or its column, is named like labels and has two values for another file's many."""
    label = table.columns[0]
    names = (f"{other.source.name} {other.columns[0].name}" for other in (table, scores))
    if len(table.columns) > 1 or len(label) != len(scores.columns[0]):
        return False
    if not _LABELS_FILE.search(next(names)) or _LABELS_FILE.search(next(names)):
        return False
    counts = [len(set(map(str, sample_of(column).tolist()))) for column in (label, scores.columns[-1])]
    return counts[0] == 2 < counts[1]


def _outputs_of(table: Table, side: str, columns: Columns) -> Table:
    for setting in (side, "values"):
        if (selection := getattr(columns, setting)) is not None:
            return Table(table.source, pick(table, selection, setting))
    if len(table.columns) > 1 and (both := primed_columns(table)):
        table.source.note("It holds both sides; only this one was taken from it.")
        return Table(table.source, both[_SIDES.index(side)])
    table = without_index(table)
    if table.separate and len(table.columns) > 1:
        raise table.source.error(
            f"it holds several lists ({table.listing()}). Name the outputs in columns.values."
        )
    return table


def _outputs(first: Table, second: Table, columns: Columns) -> tuple[Rows, Rows]:
    """Both sides as tables of runs, or as plain values or vectors where there is nothing to name."""
    tables = [_parsed(table) for table in (first, second)]
    widths = [table.width for table in tables]
    names: list[list[str] | None] = [column_names(table) for table in tables]
    # Columns that are picked for each side, or that are the sides, stand for each other whatever their names.
    chosen = first.source is second.source or (columns.d is not None and columns.label is None)
    if chosen and widths[0] == widths[1] and names[0] != names[1]:
        names = [None, None] if widths[0] == 1 else [names[0], names[0]]
    for at, table in enumerate(tables):
        other = tables[1 - at]
        alike = widths[0] == widths[1] or (other.named and widths[1 - at] > 1)
        if not table.named and (widths[at] == 1 or not alike):
            names[at] = None
    if chosen and widths[0] != widths[1]:
        names = [None, None]
    d, d_prime = map(_rows, tables, names)

    if columns.blanks != "missing":
        d, d_prime, notes = recording.without_padding(d, d_prime)
        for note in notes:
            first.source.note(note.replace("the option keep_padding", "columns.blanks to missing"))
    if widths[0] != widths[1] and names == [None, None]:
        second.source.note("Its outputs differ in length from the other side's.")
    # The keys of objects are part of the output, so a key on one side only may be a leak.
    keyed = all(t.keyed or dict in map(type, t.columns[0].head()) for t in tables)
    if not chosen or widths[0] == widths[1]:
        _refuse_slips(first, second, d, d_prime, columns, keyed=keyed)
    if keyed and set(d.dtype.names or ()) != set(d_prime.dtype.names or ()):
        return objects(as_values(d)), objects(as_values(d_prime))
    return d, d_prime


def _parsed(table: Table) -> Table:
    """The table with its cells as values, and with a lone column of vectors or objects taken apart."""
    source, heights = table.source, set(map(len, table.columns))
    if len(heights) > 1:
        raise source.error(f"the columns {table.listing()} differ in length, so they make no vector.")
    if heights == {0} or max(heights) > source.limits.max_outputs:
        raise source.too_many_outputs() if max(heights) else source.no_outputs()
    table = table.having([replace(column, values=values_of(column)) for column in table.columns])
    values = np.asarray(table.columns[0].values)
    if len(table.columns) == 1 and (
        values.dtype.names or values.ndim > 1 or not {list, dict}.isdisjoint(map(type, values[:1000]))
    ):
        table = table.having([replace(table.columns[0], name=None, position=None)])
        if values.ndim == 1 and len((entries := spread(table)).columns) + entries.keyed > 1:
            table = entries.having([replace(column, values=values_of(column)) for column in entries.columns])
    if table.width > source.limits.max_width:
        raise source.too_wide()
    return table


def _rows(table: Table, names: list[str] | None) -> Rows:
    values = [np.asarray(column.values) for column in table.columns]
    if names is None:
        return (
            values[0]
            if len(values) == 1
            else objects(list(map(list, zip(*map(as_values, values), strict=True))))
        )
    if len(names) > len(values) == 1:
        return unstructured_to_structured(values[0], names=names)
    if len(names) == 1 and values[0].dtype == object and values[0].flags.c_contiguous:
        # NumPy has no `view` for objects, and copying them into a table takes as long as parsing them.
        layout = values[0].__array_interface__ | {
            "typestr": f"|V{values[0].itemsize}",
            "descr": [(names[0], "|O")],
        }
        return np.asarray(SimpleNamespace(__array_interface__=layout, owner=values[0]))
    if len(names) != len(values):
        values = [entry for column in values for entry in column.reshape(len(column), -1).T]
    return named_rows(dict(zip(names, values, strict=True)))


def _refuse_slips(
    first: Table, second: Table, d: Rows, d_prime: Rows, columns: Columns, *, keyed: bool
) -> None:
    """Refuses sides that differ in a way that is more often a slip in saving them than a leak."""
    for table, other in ((first, d_prime), (second, d)):
        _refuse_thousands(table.columns[0], next(iter(columns_of(other).values()), other))
    if any(table.source.layout.ragged for table in (first, second)) or columns.kind == "mixed":
        return
    slip = recording.likely_slip(d, d_prime, Options(**columns.engine_options()), keyed=keyed)
    if slip == "columns":
        raise second.source.error(
            f"it has {_contents(second, d_prime)}, but {first.source.name} has {_contents(first, d)}. "
            "Name the outputs in columns.values, or in columns.d and columns.d_prime. If they really differ "
            "in length, set columns.ragged; if in their keys, set columns.kind to mixed."
        )
    if slip:
        raise second.source.error(
            f"{slip} Name the outputs in columns.values; if that is real, set columns.kind to mixed."
        )


def _contents(table: Table, rows: Rows) -> str:
    names = rows.dtype.names or ()
    if not names:
        return describe(rows) if rows.ndim > 1 or rows.dtype == object else "1 column"
    return f"{counted(len(names), 'column')} ({', '.join(map(quote, names[:8]))}{', …' * (len(names) > 8)})"


def _refuse_thousands(column: Column, other: Rows) -> None:
    """Catches 1.613 on one side for the 1613 of the other."""
    if column.is_text and not column.source.layout.decimal and other.dtype.kind in "iu":
        head = column.head(20)
        dotted = all(re.fullmatch(r"-?[1-9][0-9]{0,2}\.[0-9]{3}", cell) for cell in head)
        if dotted and other.min() <= 1000 * float(head[0]) <= other.max():
            problem = (
                f"the dot in {head[0]!r} may mark decimals or thousands. Set columns.decimal to '.' or ','."
            )
            raise column.error(0, problem)
