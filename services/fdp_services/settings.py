"""The service's settings. Each is read from the variable of its name with `FDP_` in front."""

import ipaddress
import re
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import (
    BeforeValidator,
    Field,
    NonNegativeFloat,
    PositiveFloat,
    PositiveInt,
    SecretStr,
    ValidationError,
    field_validator,
)
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict, SettingsError

from fdp_engine.internal import MAX_WIDTH
from fdp_services.contract.validation import message_of
from fdp_services.errors import SetupError
from fdp_services.outbound.addresses import AddressPolicy
from fdp_services.outbound.mechanism import MechanismLimits
from fdp_services.samples import ReadLimits

MIB = 2**20
PATH_PREFIX = r"^(/[A-Za-z0-9._~-]+)*/?$"


def _split_commas(value: Any) -> Any:
    return [item.strip() for item in value.split(",") if item.strip()] if isinstance(value, str) else value


CommaList = Annotated[list[str], NoDecode, BeforeValidator(_split_commas)]


def _default_workers() -> int:
    """One more than the cores, since jobs also wait. joblib's count heeds a container's CPU limit."""
    from joblib import cpu_count

    return int(min(cpu_count(), 8)) + 1


class ServiceSettings(BaseSettings):
    """docs/operations.md explains each one."""

    model_config = SettingsConfigDict(env_prefix="FDP_", env_ignore_empty=True, frozen=True)

    data_dir: Path = Path(".fdp-audit")
    database_url: SecretStr | None = None
    broker_url: SecretStr | None = None
    storage_url: str | None = None
    storage_options: dict[str, str] = Field({}, repr=False)
    database_seconds: float = Field(10, ge=1, le=86_400)
    storage_seconds: float = Field(10, ge=1, le=86_400)

    host: str = "127.0.0.1"
    port: int = Field(8000, ge=0, le=65535)
    path_prefix: str = Field("", pattern=PATH_PREFIX)
    api_processes: PositiveInt = 1
    allow_anonymous: bool = False
    cors_origins: CommaList = []
    allowed_hosts: CommaList = []
    session_hours: PositiveFloat = 24 * 7

    workers: PositiveInt = Field(default_factory=_default_workers)
    lease_seconds: PositiveFloat = 30
    sweep_seconds: PositiveFloat = 2
    max_attempts: PositiveInt = 3
    retry_seconds: NonNegativeFloat = 2
    job_seconds: PositiveFloat = 3600
    drain_seconds: NonNegativeFloat = 5
    webhook_attempts: PositiveInt = 10
    webhook_retry_seconds: PositiveFloat = 5
    sample_retention_hours: NonNegativeFloat = 24
    orphan_seconds: PositiveFloat = 3600

    max_unfinished_audits: PositiveInt = 1000
    max_upload_bytes: PositiveInt = 2048 * MIB
    max_decompressed_bytes: PositiveInt = 1024 * MIB
    max_json_bytes: PositiveInt = 128 * MIB
    max_json_file_bytes: PositiveInt = 512 * MIB
    max_request_bytes: PositiveInt = 8 * MIB
    max_json_depth: int = Field(32, ge=8, le=100)
    max_outputs: PositiveInt = 20_000_000
    max_values: PositiveInt = 200_000_000
    max_width: PositiveInt = Field(MAX_WIDTH, le=MAX_WIDTH)
    max_decode_seconds: PositiveFloat = 120
    max_mechanism_samples: PositiveInt = 10_000_000
    max_mechanism_calls: PositiveInt = 5_000_000
    max_mechanism_concurrency: PositiveInt = 64
    max_mechanism_reply_bytes: PositiveInt = 64 * MIB
    max_mechanism_total_bytes: PositiveInt = 2048 * MIB
    max_mechanism_seconds: PositiveFloat = 3000

    log_level: Literal["debug", "info", "warning", "error"] = "info"
    log_format: Literal["auto", "json", "text"] = "auto"

    @property
    def sqlite_path(self) -> Path:
        """The database, unless `database_url` names another."""
        return self.data_dir.resolve() / "audits.db"

    @property
    def staging_dir(self) -> Path:
        """Holds request bodies while they are received and read."""
        return self.data_dir / "incoming"

    @property
    def binds_loopback(self) -> bool:
        return is_loopback(self.host)

    @property
    def mechanism_slots(self) -> int:
        """Mechanism jobs may run for hours, so they leave one of a worker's slots to uploads."""
        return max(1, self.workers - 1)

    @property
    def read_limits(self) -> ReadLimits:
        return ReadLimits(
            max_bytes=self.max_decompressed_bytes,
            max_outputs=self.max_outputs,
            max_values=self.max_values,
            max_width=self.max_width,
            max_json_bytes=self.max_json_file_bytes,
            max_json_depth=self.max_json_depth,
            max_seconds=self.max_decode_seconds,
        )

    @property
    def mechanism_limits(self) -> MechanismLimits:
        return MechanismLimits(
            max_samples=self.max_mechanism_samples,
            max_calls=self.max_mechanism_calls,
            max_concurrency=self.max_mechanism_concurrency,
            max_reply_bytes=self.max_mechanism_reply_bytes,
            max_total_bytes=self.max_mechanism_total_bytes,
            max_seconds=self.max_mechanism_seconds,
        )

    def address_policy(self, *, allow_loopback: bool) -> AddressPolicy:
        return AddressPolicy(self.allowed_hosts, allow_loopback=allow_loopback)

    @field_validator("allowed_hosts")
    @classmethod
    def _check_hosts(cls, hosts: list[str]) -> list[str]:
        AddressPolicy(hosts)
        return hosts

    @field_validator("cors_origins")
    @classmethod
    def _as_browsers_send_them(cls, entries: list[str]) -> list[str]:
        origins = [entry.rstrip("/").lower() for entry in entries]
        for origin in origins:
            if not re.fullmatch(r"\*|[a-z][a-z0-9+.-]*://[^/*\s]+", origin):
                raise ValueError(f"{origin!r} is no origin; write it like https://board.example.org, or *")
        return origins


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def load_settings(**flags: Any) -> ServiceSettings:
    """The settings from the environment, overridden by the flags that are not None."""
    try:
        return ServiceSettings(**{name: value for name, value in flags.items() if value is not None})
    except ValidationError as error:
        faults = (f"FDP_{str(fault['loc'][0]).upper()}: {message_of(fault)}" for fault in error.errors())
        raise SetupError("; ".join(faults)) from None
    except SettingsError:
        raise SetupError("FDP_STORAGE_OPTIONS must be a JSON object of strings.") from None
