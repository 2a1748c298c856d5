"""The files of `fdp-audit canaries`: the list of ids, and the saved plan."""

import os
from pathlib import Path
from typing import Any, Self

from pydantic import ValidationError

from fdp_cli.audit_plan import UsageError, read_text
from fdp_engine import CanaryPlan
from fdp_engine.internal import CanaryId
from fdp_services.contract.notation import parse_json
from fdp_services.contract.plans import StoredPlan

_HEADERS = {"id", "ids", "canary", "canary_id"}


class PlanFile(StoredPlan):
    """A plan with its canaries. One that was drawn here holds its seed from the start."""

    server: str | None = None
    """Where the coins were drawn, if not here."""
    scores_sha256: str | None = None
    """Of the scores that a local plan has accepted."""
    ids: list[CanaryId] | None = None
    included: list[CanaryId]
    """The ids of the canaries to train on."""

    @classmethod
    def read(cls, path: Path) -> Self:
        try:
            return cls.model_validate_json(read_text(path))
        except ValidationError:
            raise UsageError(f"{path} is no plan. Name the file that `canaries plan` wrote.") from None

    def write(self, path: Path) -> None:
        """A crash leaves the file as it was: the seed in it is the only copy."""
        draft = path.with_name(f".{path.name}.{os.getpid()}")
        try:
            draft.write_text(self.model_dump_json() + "\n", encoding="utf-8")
            draft.replace(path)
        except OSError as error:
            raise UsageError(f"Cannot write {path}: {error.strerror}.") from None

    def redrawn(self, seed: str | None) -> CanaryPlan:
        """The plan that the seed gives, which must be the one that was committed to and trained on."""
        plan = self.draw(self.ids or self.count, seed)
        if plan.commitment != self.commitment or plan.included_ids != self.included:
            raise UsageError(
                "The plan's seed does not give the commitment and the coins in its file, so one of them "
                "was changed after planning. Make a new plan, and train again."
            )
        return plan


def read_canaries(argument: str) -> dict[str, Any]:
    """The `count` or the `ids` of a plan's request."""
    if argument.replace("_", "").replace(",", "").isdecimal() and len(argument) < 20:
        return {"count": int(argument.replace("_", "").replace(",", ""))}
    text = read_text(Path(argument))
    if text.lstrip().startswith(("[", "{")):
        return {"ids": parse_json(text, "ids")}
    lines = [line.strip() for line in text.splitlines() if line.strip()]
    if lines and all("," in line or "\t" in line for line in lines):
        raise UsageError(f"{argument} has several columns. Write one id a line, or a JSON list.")
    ids = [line[1:-1] if line[0] == line[-1] == '"' else line for line in lines]
    return {"ids": ids[1:] if ids and ids[0].casefold() in _HEADERS else ids}
