"""Reading a request's files into its two sides, for the server and for the command line alike."""

from collections.abc import Mapping
from typing import NamedTuple

from fdp_engine.internal import Outputs
from fdp_services.contract.documents import plain_text
from fdp_services.contract.feasibility import check_method, check_outputs
from fdp_services.contract.schemas import AuditRequest
from fdp_services.errors import InvalidRequestError, TooLargeError
from fdp_services.samples import FileReading, SampleFile, SampleFileError, SampleLimitError, read_samples
from fdp_services.settings import ServiceSettings


class Samples(NamedTuple):
    d: Outputs
    d_prime: Outputs
    files: list[FileReading]
    hashes: dict[str, str]


def read_files(files: Mapping[str, SampleFile], request: AuditRequest, settings: ServiceSettings) -> Samples:
    try:
        d, d_prime, readings = read_samples(files, request.columns, settings.read_limits)
    except SampleFileError as error:
        kind = TooLargeError if isinstance(error, SampleLimitError) else InvalidRequestError
        raise kind.about(error.part or "files", plain_text(str(error))) from None
    for reading, outputs in zip(readings, (d, d_prime), strict=True):
        check_outputs(reading.part, f"The side {reading.side}, read from {reading.name},", outputs, settings)
    check_method(request, min(len(d), len(d_prime)))
    return Samples(d, d_prime, readings, {reading.part: reading.sha256 for reading in readings})
