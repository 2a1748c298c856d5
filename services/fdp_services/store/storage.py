"""Where samples wait for their worker: a folder or an S3 bucket.

Samples are kept as read, one object a side: NPY for an array, JSON for a list.
"""

import contextlib
import io
import json
import os
import re
import time
from collections import defaultdict
from collections.abc import Iterable, Iterator
from datetime import timedelta
from pathlib import Path
from urllib.parse import urlsplit
from urllib.request import url2pathname

import numpy as np
from obstore.exceptions import BaseError
from obstore.store import LocalStore, S3Store

from fdp_engine.internal import Outputs
from fdp_services.contract.ids import ID_PATTERN, new_id
from fdp_services.errors import SetupError, StorageFullError, UnavailableError
from fdp_services.settings import ServiceSettings

SIDES = ("d", "d_prime")
_OURS = re.compile(rf"({ID_PATTERN})\.(?:d|d_prime|probe)")
_OUT_OF_SPACE = re.compile("No space left|quota exceeded|File too large", re.IGNORECASE)


def write_outputs(path: Path, outputs: Outputs) -> None:
    with path.open("wb") as file:
        if isinstance(outputs, np.ndarray) and not outputs.dtype.hasobject:
            # NumPy's shortcut for real files reports a full disk without its error number.
            np.lib.format.write_array(_Writer(file), outputs, allow_pickle=False)
        else:
            values = outputs.tolist() if isinstance(outputs, np.ndarray) else outputs
            file.write(json.dumps(values, separators=(",", ":")).encode())


class _Writer:
    def __init__(self, file: io.BufferedWriter) -> None:
        self.write = file.write


class SampleStorage:
    """Its methods raise `UnavailableError` or `StorageFullError` when the storage fails."""

    def __init__(self, settings: ServiceSettings) -> None:
        url = settings.storage_url or str(settings.data_dir / "samples")
        self._folder: Path | None = None
        self._store: LocalStore | S3Store
        try:
            if url.startswith("s3://"):
                self._store = _bucket(url, settings.storage_options)
            elif url.startswith("file://") or "://" not in url:
                self._folder = Path(url2pathname(urlsplit(url).path) if "://" in url else url).resolve()
                self._store = LocalStore(self._folder, mkdir=True)
            else:
                raise SetupError("FDP_STORAGE_URL must be a folder, file:///folder or s3://bucket/prefix.")
        except (BaseError, OSError) as error:
            cause = str(error).splitlines()[0]
            raise SetupError(f"Cannot open the samples' storage (FDP_STORAGE_URL): {cause}") from None

    def put(self, audit_id: str, folder: Path) -> None:
        """Stores the files `d` and `d_prime` of the folder, durably."""
        with _translated():
            for side in SIDES:
                self._store.put(f"{audit_id}.{side}", folder / side)
            if self._folder is not None:
                for path in (*(self._folder / f"{audit_id}.{side}" for side in SIDES), self._folder):
                    _flush(path)

    def get(self, audit_id: str, side: str) -> Outputs:
        """Raises FileNotFoundError if the samples are gone."""
        with _translated():
            data = self._store.get(f"{audit_id}.{side}").bytes().to_bytes()
        return np.load(io.BytesIO(data), allow_pickle=False) if data[:1] == b"\x93" else json.loads(data)

    def delete(self, audit_id: str) -> None:
        self.remove(f"{audit_id}.{side}" for side in SIDES)

    def remove(self, names: Iterable[str]) -> None:
        for name in names:
            with contextlib.suppress(FileNotFoundError), _translated():
                self._store.delete(name)

    def older_than(self, seconds: float) -> Iterator[dict[str, list[str]]]:
        """The names of old objects by audit, in batches. Objects not named as ours are left out."""
        with _translated():
            for batch in self._store.list(chunk_size=500):
                names = defaultdict(list)
                for entry in batch:
                    match = _OURS.fullmatch(entry["path"])
                    if match and time.time() - entry["last_modified"].timestamp() > seconds:
                        names[match[1]].append(entry["path"])
                yield names

    def remove_partial_writes(self, seconds: float) -> None:
        """A writer that was killed leaves `name#1` in a folder, which listings hide."""
        for path in self._folder.glob("*#*") if self._folder else ():
            with contextlib.suppress(FileNotFoundError):
                if _OURS.match(path.name) and time.time() - path.stat().st_mtime > seconds:
                    path.unlink()

    def check(self) -> None:
        """Writes and deletes a small object."""
        name = f"{new_id()}.probe"
        with _translated():
            self._store.put(name, b"ready")
        self.remove([name])


def _bucket(url: str, options: dict[str, str]) -> S3Store:
    endpoint = options.get("endpoint") or os.environ.get("AWS_ENDPOINT_URL", "")
    return S3Store.from_url(
        url,
        config=options,  # type: ignore[arg-type]
        client_options={
            "allow_http": endpoint.startswith("http://"),
            "connect_timeout": timedelta(seconds=5),
            "timeout": timedelta(minutes=10),
        },
        retry_config={"max_retries": 3, "retry_timeout": timedelta(seconds=15)},
    )


def _flush(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


@contextlib.contextmanager
def _translated() -> Iterator[None]:
    try:
        yield
    except FileNotFoundError:
        raise
    except (BaseError, OSError) as error:
        if _OUT_OF_SPACE.search(str(error)):
            raise StorageFullError from error
        raise UnavailableError("The samples' storage cannot be reached. Try again shortly.") from error
