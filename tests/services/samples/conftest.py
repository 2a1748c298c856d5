import pytest

from fdp_services.samples import Columns, ReadLimits, SampleFile, read_samples


@pytest.fixture
def read(tmp_path):
    """Reads two sides' contents; one content stands for both, and `both=True` sends it as `samples`."""

    def read(d, d_prime=None, /, *, suffix=".csv", both=False, limits=None, **columns):
        contents = {"samples": d} if both else {"d": d, "d_prime": d if d_prime is None else d_prime}
        suffixes = [suffix] * 2 if isinstance(suffix, str) else suffix
        files = {}
        for (part, content), ending in zip(contents.items(), suffixes, strict=False):
            path = tmp_path / f"{part}{ending}"
            path.write_bytes(content.encode() if isinstance(content, str) else content)
            files[part] = SampleFile(path, path.name)
        return read_samples(files, Columns(**columns), ReadLimits(**limits or {}))

    return read
