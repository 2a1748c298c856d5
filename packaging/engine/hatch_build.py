"""Adds the engine's source, which lies two folders up in the repository and beside this file in an sdist."""

from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface


class EngineSource(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        here = Path(self.root)
        source = here / "fdp_engine" if (here / "fdp_engine").is_dir() else here.parents[1] / "fdp_engine"
        build_data["force_include"][str(source)] = "fdp_engine"
