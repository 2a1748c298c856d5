"""A program written against the released version keeps working."""

import json

import pytest

from tests.released.interface import RECORD, describe

POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")
VARIADIC = ("VAR_POSITIONAL", "VAR_KEYWORD")


def broken_calls(released, current):
    """How calls that the released signature accepted would fail, or mean something else."""
    now = {parameter["name"]: parameter for parameter in current}
    for place, old in enumerate(released):
        new = now.get(old["name"])
        if old["kind"] in VARIADIC:
            continue  # These may be spelt out. The tests of each function cover what they took.
        if new is None:
            yield f"{old['name']} is gone"
        elif old["kind"] in POSITIONAL and (current.index(new), new["kind"]) != (place, old["kind"]):
            yield f"{old['name']} has moved"
        elif old["default"] not in (None, new["default"]):
            yield f"{old['name']} has another default"
    known = {parameter["name"] for parameter in released}
    for new in current:
        if new["name"] not in known and new["default"] is None and new["kind"] not in VARIADIC:
            yield f"{new['name']} is new and has no default"


def breaks(released, current):
    for name, old in released.items():
        if (new := current.get(name)) is None:
            yield f"{name} is gone"
            continue
        for fault in broken_calls(old.get("parameters", []), new.get("parameters", [])):
            yield f"{name}: {fault}"
        if not set(old.get("bases", [])) <= set(new.get("bases", [])):
            yield f"{name} has lost a base class"
        if new.get("required") and not old.get("required"):
            yield f"{name} has become required"
        if old.get("operation") != new.get("operation"):
            yield f"{name} has another operation id"
    for name, new in current.items():
        owner = name.rpartition("." if name.startswith("python") else " ")[0]
        if name not in released and new.get("required") and owner in released:
            yield f"{name} is new and required"


def test_everything_released_is_still_there(server):
    parts = describe(server.client.get("/openapi.json").json())
    current = {f"{part}: {name}": entry for part in parts for name, entry in parts[part].items()}
    assert list(breaks(json.loads(RECORD.read_text()), current)) == []


def argument(name, default=None, kind="POSITIONAL_OR_KEYWORD"):
    return {"name": name, "kind": kind, "default": default}


@pytest.mark.parametrize(
    ("changed", "fault"),
    [
        ([argument("d")], "gamma is gone"),
        ([argument("d"), argument("gamma", "0.1")], "gamma has another default"),
        ([argument("d"), argument("gamma", "0.05", "KEYWORD_ONLY")], "gamma has moved"),
        ([argument("d"), argument("gamma", "0.05"), argument("k")], "k is new and has no default"),
    ],
)
def test_a_changed_signature_is_noticed(changed, fault):
    assert list(broken_calls([argument("d"), argument("gamma", "0.05")], changed)) == [fault]
