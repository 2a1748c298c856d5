"""The source `canaries`: the scores of one training run."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Literal, Self

from pydantic import Field, model_validator

from fdp_engine import InputError
from fdp_engine.internal import Adjacency, Higher, Value
from fdp_services.contract.documents import plain_text
from fdp_services.contract.ids import ID_PATTERN
from fdp_services.errors import InvalidRequestError, TooLargeError
from fdp_services.samples import SampleLimitError
from fdp_services.samples.scores import ScoreColumns


class CanarySource(Value):
    """One score for every canary, included or not, with the server's plan or the client's own coins."""

    type: Literal["canaries"]
    plan: str | None = Field(None, pattern=f"^{ID_PATTERN}$")
    """The id of the plan that drew the coins. It fixes the claim and the settings."""
    scores: dict[str, Any] | list[Any] | None = Field(None, repr=False)
    """Numbers by id, or in the order of the plan or of `included`. Left out with a file `scores`."""
    included: list[Any] | None = Field(None, repr=False)
    """In place of `plan`: each canary's own fair coin, true if it was trained on."""
    higher: Higher | None = None
    """Without a plan: which canaries are expected to score higher. Unset, the included ones."""
    adjacency: Adjacency | None = None
    """Without a plan: what a coin decides. Unset, `add_remove`."""
    columns: ScoreColumns | None = None
    """How to read the file, where it leaves that open."""

    @model_validator(mode="after")
    def _one_set_of_coins(self) -> Self:
        if self.plan is not None and self.included is not None:
            raise ValueError("a plan has its own coins; give either plan or included")
        if self.scores is None and self.included is not None:
            raise ValueError("give scores beside included; a file holds its coins in a column")
        if self.scores is not None and self.columns is not None:
            raise ValueError("columns applies to a file of scores only; leave it out")
        if self.scores is not None and self.plan is None:
            if self.included is None:
                raise ValueError("give the plan that drew the coins, or your own coins as included")
            if isinstance(self.scores, dict):
                raise ValueError("with included, give scores as a list in the same order")
        return self

    def echo(self) -> dict[str, Any]:
        columns = {"columns": self.columns.model_dump(exclude_none=True)} if self.columns else {}
        declared = {"higher": self.higher or "included", "adjacency": self.adjacency or "add_remove"}
        return {"type": self.type, "plan": self.plan, **declared, **columns}


@contextmanager
def filed_under(field: str) -> Iterator[None]:
    """Refuses the request for what the engine or the reader refuses, and names the field."""
    try:
        yield
    except InputError as error:
        kind = TooLargeError if isinstance(error, SampleLimitError) else InvalidRequestError
        raise kind.about(field, plain_text(str(error))) from None
