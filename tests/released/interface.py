"""Describes everything that a user's program can depend on.

At a release, `python -m tests.released.interface` writes the description to `interface.json`.
"""

import inspect
import json
import pkgutil
from importlib import import_module
from pathlib import Path

import typer.main
from pydantic import BaseModel

from tests.servers import Server

RECORD = Path(__file__).with_name("interface.json")
PUBLIC_MODULES = ["fdp_engine", "fdp_engine.testing", "fdp_engine.mechanisms", "fdp_cli.client"]


def parameters(function):
    return [
        {"name": name, "kind": p.kind.name, "default": None if p.default is p.empty else repr(p.default)}
        for name, p in inspect.signature(function).parameters.items()
    ]


def callables_and_fields(name, value):
    if inspect.isfunction(value):
        yield name, {"parameters": parameters(value)}
    elif not inspect.isclass(value):
        yield name, {}
    else:
        ours = [base for base in value.__mro__ if base.__module__.startswith("fdp_")]
        yield name, {"bases": [base.__name__ for base in value.__mro__ if issubclass(base, Exception)]}
        if issubclass(value, BaseModel):
            for field, info in value.model_fields.items():
                yield f"{name}.{field}", {"required": info.is_required()}
        elif inspect.isfunction(value.__init__):
            yield f"{name}.__init__", {"parameters": parameters(value.__init__)}
        for member in {member for base in ours for member in vars(base)}:
            if not member.startswith(("_", "model_")):
                yield from callables_and_fields(f"{name}.{member}", getattr(value, member, None))


def python_names():
    found = {}
    for module in map(import_module, PUBLIC_MODULES):
        for name in getattr(module, "__all__", ["Client", "ClientError"]):
            found |= callables_and_fields(f"{module.__name__}.{name}", getattr(module, name))
    return found


def flags(command=None, path="fdp-audit"):
    if command is None:
        command = typer.main.get_command(import_module("fdp_cli.main").app)
    found = {path: {}}
    for parameter in command.params:
        for spelling in [*parameter.opts, *parameter.secondary_opts]:
            found[f"{path} {spelling}"] = {"required": parameter.required}
    for name, subcommand in getattr(command, "commands", {}).items():
        found |= flags(subcommand, f"{path} {name}")
    return found


def routes_and_schemas(openapi):
    found = {}
    for path, operations in openapi["paths"].items():
        for method, operation in operations.items():
            route = f"{method.upper()} {path}"
            found[route] = {"operation": operation["operationId"]}
            found |= {f"{route} -> {status}": {} for status in operation["responses"]}
            for parameter in operation.get("parameters", []):
                found[f"{route} {parameter['name']}"] = {"required": parameter.get("required", False)}
    for name, schema in openapi["components"]["schemas"].items():
        found[name] = {}
        for field in schema.get("properties", {}):
            found[f"{name}.{field}"] = {"required": field in schema.get("required", [])}
    return found


def service_names():
    """Settings, error codes, and the names under which wake-ups travel through Celery."""
    modules = [
        import_module(module.name)
        for package in ("fdp_engine", "fdp_services")
        for module in pkgutil.walk_packages(import_module(package).__path__, f"{package}.")
        if module.name.endswith(("errors", "broker", "settings", "source"))
    ]
    values = {name: value for module in modules for name, value in vars(module).items()}
    names = [f"FDP_{field.upper()}" for field in values["ServiceSettings"].model_fields]
    names += [
        f"error {value.code}"
        for value in values.values()
        if inspect.isclass(value) and hasattr(value, "code")
    ]
    names += [f"task {values['TASK']}"]
    names += [f"queue {values['queue_name'](lane)}" for lane in ("samples", "mechanisms")]
    return {name: {} for name in names}


def describe(openapi):
    return {
        "python": python_names(),
        "command": flags(),
        "http": routes_and_schemas(openapi),
        "service": service_names(),
    }


if __name__ == "__main__":
    import tempfile

    with tempfile.TemporaryDirectory() as folder, Server(folder, workers=1) as server:
        parts = describe(server.client.get("/openapi.json").json())
    entries = {f"{part}: {name}": entry for part in parts for name, entry in parts[part].items()}
    lines = (f"{json.dumps(name)}: {json.dumps(entries[name])}" for name in sorted(entries))
    RECORD.write_text("{\n" + ",\n".join(lines) + "\n}\n")
