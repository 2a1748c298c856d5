"""Adds the engine's source, which lies two folders up in the repository."""

from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface


class EngineSource(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        here = Path(self.root)
        # An sdist has the source beside this file, where hatchling finds it by the project's name.
        if not (here / "fdp_engine").is_dir():
            build_data["force_include"][str(here.parents[1] / "fdp_engine")] = "fdp_engine"
