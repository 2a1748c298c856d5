"""From the fields of the form for a new audit to a request."""

from collections.abc import Mapping
from typing import Any

from fdp_api.dashboard.fields import GENERAL, ClaimForm, given
from fdp_services.contract.notation import parse_entries, parse_json, parse_object
from fdp_services.errors import Fault

FILE_PARTS = {
    "files": ("d", "d_prime"),
    "file": ("samples",),
    "url": (),
    "canaries": ("scores",),
    "stored": (),
}
"""By the choice of source. `stored` takes the samples of an audit that failed."""

CALL_SETTINGS = ("batch_size", "concurrency", "timeout", "retries", "max_requests_per_second")
_PLACES = {
    **{name: name for name in ("name", "labels", "method", "gamma", "seed", "options", "columns")},
    **{name: name for name in ("dataset", "dataset_prime", "pairs", "calls")},
    **{part: part for parts in FILE_PARTS.values() for part in parts},
    **{f"source.{name}": name for name in ("url", "params", "headers", "neighbours", "output_pointer")},
    **{f"source.neighbours.{name}": name for name in ("relation", "base", "domain", "unit")},
    **{f"source.{name}": name for name in ("plan", "scores", "higher", "adjacency", "columns")},
    "source.samples": "runs",
}


class AuditForm(ClaimForm):
    def __init__(self, fields: Mapping[str, str]) -> None:
        super().__init__(fields)
        self.source = self._choice("source", FILE_PARTS)
        self._has_plan = self.source == "canaries" and self._choice("coins", ("plan", "own")) == "plan"

    def document(self, files: Mapping[str, object]) -> dict[str, Any]:
        """The request's JSON. Raises for what cannot be parsed, and leaves the rest to validation."""
        document = self._names() | ({} if self._has_plan else self._terms())
        if self.source == "url":
            document["source"] = self._mechanism()
        elif self.source == "canaries":
            document["source"] = self._canaries()
        elif self.source != "stored":
            document["columns"] = self._read("columns", parse_object)
        self._faults += [
            Fault(field=p, message="Choose a file") for p in FILE_PARTS[self.source] if p not in files
        ]
        self._raise_faults()
        return given(document)

    def _places(self) -> dict[str, str]:
        first_file = (*FILE_PARTS[self.source], GENERAL)[0]
        pairs = "pairs" if self.fields.get("datasets") == "list" else "dataset"
        places = {"files": first_file, "source": "url" if self.source == "url" else first_file}
        calls = {f"source.{name}": "calls" for name in CALL_SETTINGS}
        return super()._places() | _PLACES | places | calls | {"source.pairs": pairs}

    def _terms(self) -> dict[str, Any]:
        """What a canary plan would have fixed."""
        return {
            "claim": self._claim(),
            "method": None if self.source == "canaries" else self._text("method"),
            "gamma": self._number("gamma"),
            "seed": self._number("seed"),
            "options": self._read("options", parse_object),
        }

    def _canaries(self) -> dict[str, Any]:
        source = {"type": "canaries", "columns": self._read("columns", parse_object)}
        if self._has_plan:
            return given(source | {"plan": self._text("plan", required=True)})
        return given(source | {"higher": self._text("higher"), "adjacency": self._text("adjacency")})

    def _mechanism(self) -> dict[str, Any]:
        single = self.fields.get("protocol") == "single"
        source = {
            "type": "mechanism",
            "url": self._text("url", required=True),
            "protocol": self._text("protocol"),
            "output_pointer": self.fields.get("output_pointer") if single else None,
            "samples": self._number("runs"),
            "params": None if single else self._read("params", parse_object),
            "headers": self._read("headers", lambda text, field: parse_entries(text.splitlines(), field)),
        }
        return given(self._calls() | source | self._datasets())

    def _calls(self) -> dict[str, Any]:
        calls: dict[str, Any] = self._read("calls", parse_object) or {}
        if not calls.keys() <= set(CALL_SETTINGS):
            self._faults.append(Fault(field="calls", message=f"takes only {', '.join(CALL_SETTINGS)}"))
        return calls

    def _datasets(self) -> dict[str, Any]:
        match self.fields.get("datasets"):
            case "search":
                neighbours = {
                    "relation": self._text("relation"),
                    "base": self._read("base", parse_json),
                    "domain": self._read("domain", parse_json),
                    "unit": self._text("unit"),
                }
                return {"neighbours": given(neighbours) | (self._read("neighbours", parse_object) or {})}
            case "list":
                return {"pairs": self._read("pairs", parse_json, required=True)}
        d, d_prime = (self._read(name, parse_json, required=True) for name in ("dataset", "dataset_prime"))
        return {"pairs": [{"d": d, "d_prime": d_prime}]}
