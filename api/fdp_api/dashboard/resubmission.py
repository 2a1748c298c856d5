"""Editing and resubmitting an audit that gave no result."""

import json
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from fdp_api.dashboard.fields import CLAIMS, given, parse_labels
from fdp_api.dashboard.form import CALL_SETTINGS
from fdp_engine import BaseClaim
from fdp_services.contract.schemas import Audit
from fdp_services.errors import ConflictError, InvalidRequestError
from fdp_services.outbound.addresses import HIDDEN
from fdp_services.outbound.mechanism import MechanismSource
from fdp_services.service import Service
from fdp_services.store.audits import Caller
from fdp_services.store.sample_format import write_outputs
from fdp_services.store.storage import SIDES
from fdp_services.submissions import Submission


def can_resubmit(audit: Audit) -> bool:
    """Not after a result: trying other settings on the same samples until one refutes voids the guarantee."""
    ran_here = not audit.client_run and audit.request.source.get("plan") is None
    return ran_here and audit.status in ("failed", "cancelled")


def has_samples(audit: Audit) -> bool:
    return audit.samples_stored and audit.request.source["type"] in ("files", "samples")


def earlier_audit(service: Service, caller: Caller, audit_id: str) -> Audit:
    audit = service.audits.get(caller.project, audit_id)
    if not can_resubmit(audit):
        raise ConflictError(
            "Only an audit that failed or was cancelled on this server, without a canary plan, can be "
            "resubmitted. Start a new audit."
        )
    return audit


def resubmit_samples(service: Service, caller: Caller, document: dict[str, Any], audit_id: str) -> Audit:
    """Submits the request with a copy of an earlier audit's stored samples."""
    earlier = earlier_audit(service, caller, audit_id)
    gone = InvalidRequestError("The server no longer holds those samples. Choose the files again.")
    if not has_samples(earlier):
        raise gone
    with tempfile.TemporaryDirectory(dir=service.settings.staging_dir) as name:
        for side in SIDES:
            try:
                write_outputs(Path(name, side), service.storage.get(earlier.id, side))
            except FileNotFoundError:
                raise gone from None
        return service.submit(caller, Submission(Path(name), document, earlier=earlier))


def fields_of(audit: Audit) -> dict[str, str]:
    """The form's fields for the audit's request, without the secrets, which the server has erased."""
    request, source = audit.request, audit.request.source
    fields = {
        "from": audit.id,
        "name": request.name,
        "labels": _labels(request.labels),
        "method": request.method,
        "gamma": request.gamma,
        "seed": request.seed,
        "options": request.options.model_dump(exclude_defaults=True) or None,
        "columns": request.columns and request.columns.model_dump(exclude_defaults=True),
        **_claim(request.claim),
    }
    if source["type"] == "mechanism":
        fields |= _mechanism(source)
    elif source["type"] == "canaries":
        fields |= {name: source.get(name) for name in ("higher", "adjacency", "columns")}
        fields |= {"source": "canaries", "coins": "own"}
    else:
        one_file = any(reading.part == "samples" for reading in audit.files)
        fields["source"] = "stored" if has_samples(audit) else "file" if one_file else "files"
    return {name: value if isinstance(value, str) else _json(value) for name, value in given(fields).items()}


def _json(value: Any) -> str:
    """The page would show a character that cannot be printed as an escape that is not JSON's."""
    text = json.dumps(value, ensure_ascii=False)
    return text if text.isprintable() else json.dumps(value)


def _labels(labels: Mapping[str, str]) -> str:
    plain = ", ".join(f"{key}:{value}" for key, value in labels.items())
    try:
        return plain if plain.isprintable() and parse_labels(plain, "labels") == labels else _json(labels)
    except InvalidRequestError:
        return _json(labels)


def _claim(claim: BaseClaim | None) -> dict[str, Any]:
    if claim is None:
        return {"claim": "none"}
    values = claim.model_dump(mode="json", exclude_none=True)
    kind = values["type"]
    keys = {parameter.key for parameter in CLAIMS[kind].parameters} if kind in CLAIMS else set()
    if values.keys() != {"type", *keys}:
        return {"claim": "json", "json": values}
    return {"claim": kind} | {f"{kind}.{key}": values[key] for key in keys}


def _mechanism(source: Mapping[str, Any]) -> dict[str, Any]:
    usual = {name: MechanismSource.model_fields[name].default for name in CALL_SETTINGS}
    fields = {
        "source": "url",
        # Sent as it stands, a URL with a hidden secret would only fail again.
        "url": None if HIDDEN in source["url"] else source["url"],
        "protocol": source["protocol"],
        "runs": source["samples"],
        "params": source["params"] or None,
        "output_pointer": source["output_pointer"],
        "calls": {name: source[name] for name in CALL_SETTINGS if source[name] != usual[name]} or None,
    }
    if source["neighbours"]:
        others = given(source["neighbours"])
        fields |= {name: others.pop(name, None) for name in ("relation", "base", "domain", "unit")}
        return fields | {"datasets": "search", "neighbours": others}
    if len(source["pairs"]) > 1:
        return fields | {"datasets": "list", "pairs": source["pairs"]}
    (pair,) = source["pairs"]
    return fields | {"dataset": _json(pair["d"]), "dataset_prime": _json(pair["d_prime"])}
