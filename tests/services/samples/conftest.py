import numpy as np
import pytest

from fdp_engine import Options
from fdp_engine.internal import as_rows, columns_of
from fdp_engine.recording.comparing import comparable
from fdp_services.samples import Columns, ReadLimits, SampleFile, read_samples


@pytest.fixture
def read_named(tmp_path):
    """Reads two sides' contents; one content stands for both, and `both=True` sends it as `samples`."""

    def read(d, d_prime=None, /, *, suffix=".csv", both=False, limits=None, names=None, **columns):
        contents = {"samples": d} if both else {"d": d, "d_prime": d if d_prime is None else d_prime}
        suffixes = [suffix] * 2 if isinstance(suffix, str) else suffix
        files = {}
        for (part, content), stem, ending in zip(contents.items(), names or contents, suffixes, strict=False):
            path = tmp_path / f"{stem}{ending}"
            path.write_bytes(content.encode() if isinstance(content, str) else content)
            files[part] = SampleFile(path, path.name)
        return read_samples(files, Columns(**columns), ReadLimits(**limits or {}))

    return read


@pytest.fixture
def read(read_named):
    """Like `read_named`, with the sides as the audit gets them, and without the columns' names."""

    def read(*contents, **settings):
        samples = read_named(*contents, **settings)
        columns = Columns(**{key: value for key, value in settings.items() if key in Columns.model_fields})
        keyed = not any(side.dtype.names for side in samples[:2])
        sides = comparable(
            *(as_rows(side, "side") for side in samples[:2]), Options(**columns.engine_options()), keyed=keyed
        )
        return samples._replace(d=unnamed(sides.d), d_prime=unnamed(sides.d_prime))

    return read


def unnamed(rows):
    columns = list(columns_of(rows).values()) or [rows]
    if len(columns) == 1:
        return columns[0]
    if all(column.ndim == 1 and column.dtype.kind in "fiu" for column in columns):
        return np.column_stack(columns)
    values = map(list, zip(*(column.tolist() for column in columns), strict=True))
    return np.fromiter(values, object)
