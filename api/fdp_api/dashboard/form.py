"""Between the form's fields and a request: each fault is traced back to the field that caused it."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from fdp_services.contract.notation import parse_entries, parse_json, parse_number, parse_object
from fdp_services.errors import Fault, InvalidRequestError, ServiceError


class Parameter(NamedTuple):
    key: str
    label: str
    example: str


class ClaimKind(NamedTuple):
    title: str
    parameters: tuple[Parameter, ...] = ()


CLAIMS = {
    "dp": ClaimKind("(ε, δ)-DP", (Parameter("epsilon", "ε", "1"), Parameter("delta", "δ", "0"))),
    "gdp": ClaimKind("Gaussian DP", (Parameter("mu", "μ", "1"),)),
    "laplace": ClaimKind("The Laplace mechanism's curve", (Parameter("epsilon", "ε", "1"),)),
    "zcdp": ClaimKind("zCDP", (Parameter("rho", "ρ", "0.5"),)),
    "dpsgd": ClaimKind(
        "DP-SGD",
        (
            Parameter("noise_multiplier", "Noise multiplier", "1"),
            Parameter("sample_rate", "Sample rate", "0.01"),
            Parameter("steps", "Steps", "1000"),
        ),
    ),
    "json": ClaimKind("Any other claim, as JSON"),
    "none": ClaimKind("No claim: only estimate"),
}
FILE_PARTS = {"files": ("d", "d_prime"), "file": ("samples",), "url": ()}
DEFAULTS = {
    "source": "files",
    "claim": "dp",
    "method": "exact",
    "gamma": "0.05",
    "protocol": "batch",
    "datasets": "pair",
    **{f"{name}.{p.key}": p.example for name, kind in CLAIMS.items() for p in kind.parameters},
}
GENERAL = "form"
"""Where an error goes that belongs to no one field."""

# By the longest matching start of a fault's path.
_FIELDS = {
    **{name: name for name in ("name", "labels", "method", "gamma", "seed", "options", "columns")},
    **{part: part for parts in FILE_PARTS.values() for part in parts},
    **{f"source.{name}": name for name in ("url", "params", "headers", "neighbours", "output_pointer")},
    "source.samples": "runs",
    "source.pairs": "dataset",
    "source": "url",
}


class AuditForm:
    def __init__(self, fields: Mapping[str, str]) -> None:
        self.fields = {name: value.strip() for name, value in fields.items()}
        self.source = self._choice("source", FILE_PARTS)
        self.claim_kind = self._choice("claim", CLAIMS)
        self._faults: list[Fault] = []

    def claim(self) -> Any:
        claim = self._claim()
        self._raise_faults()
        return claim

    def document(self, files: Mapping[str, object]) -> dict[str, Any]:
        """The request's JSON. Raises for what cannot be parsed, and leaves the rest to validation."""
        document = {
            "name": self.fields.get("name") or None,
            "labels": self._read("labels", _labels),
            "claim": self._claim(),
            "method": self.fields.get("method") or None,
            "gamma": self._number("gamma"),
            "seed": self._number("seed"),
            "options": self._read("options", parse_object),
        }
        if self.source == "url":
            document["source"] = self._mechanism()
        else:
            document["columns"] = self._read("columns", parse_object)
        self._faults += [
            Fault(field=p, message="Choose a file") for p in FILE_PARTS[self.source] if p not in files
        ]
        self._raise_faults()
        return _given(document)

    def errors(self, error: ServiceError) -> dict[str, str]:
        """A message for each field at fault."""
        errors: dict[str, str] = {}
        for fault in error.faults:
            field, rest = self._field_of(fault.field)
            message = f"{rest}: {fault.message}" if rest else fault.message
            errors[field] = f"{errors[field]}; {message}" if field in errors else message
        return errors or {GENERAL: error.detail}

    def _field_of(self, path: str) -> tuple[str, str]:
        """The field, and the part of the path that it leaves unsaid."""
        fields = _FIELDS | {name: name for name in ("dataset", "dataset_prime", "json", *_FIELDS.values())}
        fields["files"] = (*FILE_PARTS[self.source], GENERAL)[0]
        fields["claim"] = "json" if self.claim_kind == "json" else "claim"
        fields |= {f"claim.{p.key}": f"{self.claim_kind}.{p.key}" for p in CLAIMS[self.claim_kind].parameters}
        steps = path.split(".")
        for length in range(len(steps), 0, -1):
            if field := fields.get(".".join(steps[:length])):
                return field, ".".join(steps[length:])
        return GENERAL, path

    def _choice(self, name: str, choices: Mapping[str, object]) -> str:
        choice = self.fields.get(name, DEFAULTS[name])
        if choice not in choices:
            raise InvalidRequestError(f"{name} must be one of {', '.join(choices)}")
        return choice

    def _claim(self) -> Any:
        if self.claim_kind == "none":
            return None
        if self.claim_kind == "json":
            claim = self._read("json", parse_json, required=True)
            if not isinstance(claim, dict) and not any(fault.field == "json" for fault in self._faults):
                self._faults.append(Fault(field="json", message="must be a JSON object"))
            return claim
        values = {
            p.key: self._number(f"{self.claim_kind}.{p.key}") for p in CLAIMS[self.claim_kind].parameters
        }
        return {"type": self.claim_kind, **_given(values)}

    def _mechanism(self) -> dict[str, Any]:
        single = self.fields.get("protocol") == "single"
        source = {
            "type": "mechanism",
            "url": self._read("url", lambda text, _: text, required=True),
            "protocol": self.fields.get("protocol") or None,
            "output_pointer": self.fields.get("output_pointer") if single else None,
            "samples": self._number("runs"),
            "params": None if single else self._read("params", parse_object),
            "headers": self._read("headers", _headers),
        }
        if self.fields.get("datasets") == "search":
            source["neighbours"] = self._read("neighbours", parse_object, required=True)
        else:
            d, d_prime = (
                self._read(name, parse_json, required=True) for name in ("dataset", "dataset_prime")
            )
            source["pairs"] = [{"d": d, "d_prime": d_prime}]
        return _given(source)

    def _number(self, name: str) -> Any:
        return parse_number(self.fields[name]) if self.fields.get(name) else None

    def _read(self, name: str, parse: Callable[[str, str], Any], *, required: bool = False) -> Any:
        try:
            if text := self.fields.get(name):
                return parse(text, name)
            if required:
                raise InvalidRequestError.at(name, "Fill this in")
        except InvalidRequestError as error:
            self._faults += error.faults
        return None

    def _raise_faults(self) -> None:
        if self._faults:
            raise InvalidRequestError.of(self._faults)


def _given(values: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in values.items() if value is not None}


def _labels(text: str, field: str) -> dict[str, str]:
    return parse_entries(text.split(","), field)


def _headers(text: str, field: str) -> dict[str, str]:
    return parse_entries([text], field)
