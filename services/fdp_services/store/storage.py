"""Where samples wait for their worker: a folder or an S3 bucket, with one object a side."""

import contextlib
import logging
import os
import re
import shutil
import threading
import time
from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path
from urllib.parse import urlsplit
from urllib.request import url2pathname

from obstore.exceptions import BaseError
from obstore.store import LocalStore, S3Store

from fdp_engine.internal import Outputs
from fdp_services.contract.ids import ID_PATTERN, new_id
from fdp_services.errors import ServiceError, SetupError, StorageFullError, UnavailableError
from fdp_services.logs import OutageLog, cause_of
from fdp_services.settings import ServiceSettings
from fdp_services.store import s3
from fdp_services.store.sample_format import read_outputs

logger = logging.getLogger(__name__)

SIDES = ("d", "d_prime")
_OURS = re.compile(rf"({ID_PATTERN})\.(?:d|d_prime|probe)")
_OUT_OF_SPACE = re.compile("No space left|quota ?exceeded|File too large|StorageFull", re.IGNORECASE)
_UNREACHABLE = "The samples' storage cannot be reached. Try again shortly."


class StorageRefusedError(UnavailableError):
    """The storage answered, and will go on refusing until its operator mends something."""


class SampleStorage:
    """When the storage fails, its methods log why and raise `UnavailableError` or `StorageFullError`."""

    def __init__(self, settings: ServiceSettings) -> None:
        url = settings.storage_url or str(settings.data_dir / "samples")
        self._folder: Path | None = None
        self._in_data_dir = settings.storage_url is None
        self._store: LocalStore | S3Store
        self._breaker = _CircuitBreaker(settings.storage_seconds)
        self._logs: dict[str, OutageLog] = {}
        try:
            if url.startswith("s3://"):
                self._store = s3.open_bucket(url, settings.storage_options, settings.storage_seconds)
            elif url.startswith("file://") or "://" not in url:
                self._folder = Path(url2pathname(urlsplit(url).path) if "://" in url else url).resolve()
                self._store = LocalStore(self._folder, mkdir=True)
            else:
                raise SetupError("FDP_STORAGE_URL must be a folder, file:///folder or s3://bucket/prefix.")
        except (BaseError, OSError, ValueError) as error:
            raise SetupError(
                f"Cannot open the samples' storage (FDP_STORAGE_URL, FDP_STORAGE_OPTIONS): {cause_of(error)}"
            ) from None

    def put(self, audit_id: str, folder: Path) -> None:
        """Stores the folder's files `d` and `d_prime` durably. It may move them away."""
        names = {f"{audit_id}.{side}": folder / side for side in SIDES}
        with self._calling("writing"):
            if self._folder is not None:
                _copy_durably(names, self._folder, may_move=self._in_data_dir)
            else:
                for name, path in names.items():
                    self._store.put(name, path)

    def get(self, audit_id: str, side: str) -> Outputs:
        """Raises FileNotFoundError if the samples are gone."""
        name = f"{audit_id}.{side}"
        with self._calling("reading", may_be_missing=True):
            folder = self._folder
            data = (folder / name).read_bytes() if folder else self._store.get(name).bytes().to_bytes()
        return read_outputs(data)

    def delete(self, audit_id: str) -> None:
        self.remove(f"{audit_id}.{side}" for side in SIDES)

    def remove(self, names: Iterable[str]) -> None:
        for name in names:
            with contextlib.suppress(FileNotFoundError), self._calling("deleting", may_be_missing=True):
                self._store.delete(name)

    def older_than(self, seconds: float) -> Iterator[dict[str, list[str]]]:
        """The names of old objects by audit, in batches. Objects not named as ours are left out."""
        batches = iter(self._store.list(chunk_size=500))
        while True:
            with self._calling("listing"):
                batch = next(batches, None)
            if batch is None:
                return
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
        """Writes and deletes a small object, as the API must be able to."""
        name = f"{new_id()}.probe"
        with self._calling("writing"):
            self._store.put(name, b"ready")
        self.remove([name])

    def check_reading(self) -> None:
        """Asks for an object that is not there, since a worker may be allowed to read only."""
        with contextlib.suppress(FileNotFoundError):
            self.get(new_id(), "probe")

    @contextlib.contextmanager
    def _calling(self, action: str, *, may_be_missing: bool = False) -> Iterator[None]:
        log = self._logs.setdefault(action, OutageLog(logger, f"{action} samples"))
        try:
            with self._breaker.guarding():
                yield
        except (BaseError, OSError) as error:
            if may_be_missing and isinstance(error, FileNotFoundError) and "NoSuchBucket" not in str(error):
                log.succeeded()
                raise
            failure, cause = self._explain(error)
            log.failed(cause)
            raise failure from None
        log.succeeded()

    def _explain(self, error: Exception) -> tuple[ServiceError, str]:
        """What the caller is told, and what the log is."""
        cause = s3.outage_in(error) if self._folder is None else cause_of(error)
        if _OUT_OF_SPACE.search(str(error)):
            return StorageFullError(), cause
        if self._folder is None:
            refusal = s3.refusal_in(error)
        else:
            denied = re.search("Permission denied|Read-only", str(error), re.IGNORECASE)
            refusal = denied and f"{denied[0]}. Let the service's user write to FDP_STORAGE_URL."
        if refusal:
            failure = StorageRefusedError(f"The samples' storage refuses this server: {refusal}")
            return failure, f"{refusal} ({cause})"
        return UnavailableError(_UNREACHABLE), cause


class _CircuitBreaker:
    """After a call has timed out, lets one through at a time and fails the others at once."""

    def __init__(self, timeout: float) -> None:
        self._timeout = timeout
        self._open_until = 0.0
        self._trial = threading.Lock()

    @contextlib.contextmanager
    def guarding(self) -> Iterator[None]:
        start = time.monotonic()
        is_trial = start < self._open_until
        if is_trial and not self._trial.acquire(blocking=False):
            raise UnavailableError(_UNREACHABLE)
        timed_out = False
        try:
            yield
        except BaseError:
            # Connecting is given half of the time.
            timed_out = time.monotonic() - start >= self._timeout / 2
            raise
        finally:
            self._open_until = time.monotonic() + 2 * self._timeout if timed_out else 0.0
            if is_trial:
                self._trial.release()


def _copy_durably(files: dict[str, Path], folder: Path, *, may_move: bool) -> None:
    """No audit names the copies yet, so nobody can read one that is half written.

    Moving a file saves the copying, but the file would not take on the group or ACL of a shared folder.
    """
    folder.mkdir(parents=True, exist_ok=True)
    for name, source in files.items():
        if not (may_move and _move(source, folder / name)):
            shutil.copyfile(source, folder / name)
        if hasattr(os, "posix_fadvise"):
            # On Linux this starts writing to the disk, so that the flushes below overlap.
            with (folder / name).open("rb") as copy:
                os.posix_fadvise(copy.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
    for name in files:
        _flush(folder / name)
    _flush(folder)


def _move(source: Path, target: Path) -> bool:
    """False if the target is on another file system."""
    try:
        source.rename(target)
    except OSError:
        return False
    return True


def _flush(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
