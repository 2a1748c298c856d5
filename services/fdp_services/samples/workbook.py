"""xlsx workbooks. A sheet has the same titles, headers and stray cells as a CSV file, and is read as one."""

from fdp_services.samples.delimited import read_delimited
from fdp_services.samples.isolation import decode_apart
from fdp_services.samples.table import Source, Table, quote


def read_workbook(source: Source, data: bytes, unpacked_size: int) -> Table:
    source.unit = "row"
    facts, text = decode_apart(source, data, len(data) + 12 * unpacked_size)
    if "sheet" in facts:
        source.note(f"Read the sheet {quote(facts['sheet'])}.")
        return read_delimited(source, text)
    source.sheets = facts["sheets"]
    if not source.sheets:
        raise source.error("the workbook is empty. It should hold one output per row.")
    raise source.error(
        f"the sheets with cells are {', '.join(map(quote, source.sheets[:10]))}. Name one in columns.sheet, "
        "or one for each side in columns.d_file.sheet and columns.d_prime_file.sheet."
    )
