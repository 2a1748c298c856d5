"""An audit that has passed its checks and is about to be stored."""

import hashlib
import json
from dataclasses import dataclass, field
from typing import Any

from fdp_services.contract.recorded import RecordedResult
from fdp_services.store.tables import Lane


@dataclass(frozen=True)
class NewAudit:
    """A checked request as it is stored. `mechanism` and `webhook` are JSON with the secrets in."""

    request: dict[str, Any]
    files: list[dict[str, Any]] = field(default_factory=list)
    sample_hashes: dict[str, str] = field(default_factory=dict)
    mechanism: str | None = field(default=None, repr=False)
    webhook: str | None = field(default=None, repr=False)
    recorded: RecordedResult | None = None

    @property
    def lane(self) -> Lane | None:
        """None for an audit that the client ran, which needs no worker."""
        if self.recorded is not None:
            return None
        return "samples" if self.mechanism is None else "mechanisms"

    @property
    def has_samples(self) -> bool:
        return self.lane == "samples"

    @property
    def plan_id(self) -> str | None:
        """The canary plan that storing this audit uses up."""
        return self.request["source"].get("plan")

    def fingerprint(self) -> str:
        """Tells a repeated request from another. Secrets are left out, as a hash can betray one."""
        outcome = [self.recorded.model_dump()] if self.recorded else []
        text = json.dumps([self.request, self.sample_hashes, *outcome], sort_keys=True)
        return hashlib.sha256(text.encode()).hexdigest()
