"""What the forms share: reading their fields, the claim, and tracing each fault back to its field."""

from collections.abc import Callable, Collection, Mapping
from typing import Any, NamedTuple

from fdp_services.contract.notation import parse_claim_text, parse_entries, parse_json, parse_number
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
    "json": ClaimKind("Any other claim"),
    "none": ClaimKind("No claim: only estimate"),
}
DEFAULTS = {
    "source": "files",
    "claim": "dp",
    "method": "exact",
    "gamma": "0.05",
    "protocol": "batch",
    "datasets": "pair",
    "relation": "add_remove_record",
    "coins": "plan",
    "higher": "included",
    "adjacency": "add_remove",
    **{f"{name}.{p.key}": p.example for name, kind in CLAIMS.items() for p in kind.parameters},
}
GENERAL = "form"
"""Where an error goes that belongs to no one field."""


class ClaimForm:
    """A posted form with the fields of a claim. It gathers what cannot be parsed, to show it all at once."""

    def __init__(self, fields: Mapping[str, str]) -> None:
        self.fields = {name: value.strip() for name, value in fields.items()}
        self.claim_kind = self._choice("claim", CLAIMS)
        self._faults: list[Fault] = []

    def claim(self) -> Any:
        claim = self._claim()
        self._raise_faults()
        return claim

    def errors(self, error: ServiceError) -> dict[str, str]:
        """A message for each field at fault."""
        errors: dict[str, str] = {}
        for fault in error.faults:
            field, rest = self._field_of(fault.field)
            message = f"{rest}: {fault.message}" if rest else fault.message
            errors[field] = f"{errors[field]}; {message}" if field in errors else message
        return errors or {GENERAL: error.detail}

    def _places(self) -> dict[str, str]:
        """The field for each path of the request that a fault can name."""
        places = {"claim": "json" if self.claim_kind == "json" else "claim"}
        return places | {
            f"claim.{p.key}": f"{self.claim_kind}.{p.key}" for p in CLAIMS[self.claim_kind].parameters
        }

    def _field_of(self, path: str) -> tuple[str, str]:
        """The field with the longest matching start of the path, and the rest of the path."""
        places = self._places()
        places = {field: field for field in places.values()} | places
        steps = path.split(".")
        for length in range(len(steps), 0, -1):
            if field := places.get(".".join(steps[:length])):
                return field, ".".join(steps[length:])
        return GENERAL, path

    def _choice(self, name: str, choices: Collection[str]) -> str:
        choice = self.fields.get(name, DEFAULTS[name])
        if choice not in choices:
            raise InvalidRequestError(f"{name} must be one of {', '.join(choices)}")
        return choice

    def _claim(self) -> Any:
        if self.claim_kind == "none":
            return None
        if self.claim_kind == "json":
            return self._read("json", lambda text, _: parse_claim_text(text), required=True)
        parameters = CLAIMS[self.claim_kind].parameters
        values = {p.key: self._number(f"{self.claim_kind}.{p.key}") for p in parameters}
        return {"type": self.claim_kind, **given(values)}

    def _names(self) -> dict[str, Any]:
        labels = self._read("labels", parse_labels)
        return {"name": self._text("name"), "labels": labels}

    def _text(self, name: str, *, required: bool = False) -> str | None:
        return self._read(name, lambda text, _: text, required=required)

    def _number(self, name: str) -> Any:
        return self._read(name, lambda text, _: parse_number(text))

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


def given(values: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in values.items() if value is not None}


def parse_labels(text: str, field: str) -> Any:
    """`key:value` between commas, or a JSON object where a value holds a comma."""
    return parse_json(text, field) if text.startswith("{") else parse_entries(text.split(","), field)
