"""`client.canaries`: plans whose coins the server draws, and audits of one training run."""

import builtins
from collections.abc import Callable, Iterable, Mapping
from numbers import Integral
from typing import Any

from numpy.typing import ArrayLike

from fdp_client.connection import Connection, segment
from fdp_client.submissions import File, of_scores, without_unset
from fdp_engine.internal import Adjacency, CanaryId, ClaimLike, Higher, ProgressCallback
from fdp_services.contract.plans import CanaryPlanPage, StoredPlan
from fdp_services.contract.schemas import Audit

Scores = ArrayLike | Mapping[Any, float | None] | File
_PLANS = "v1/canary-plans"


class Canaries:
    """The part of `Client` for one-run audits. Every method may raise `ClientError`."""

    def __init__(self, connection: Connection, finished: Callable[..., Audit]) -> None:
        self._connection = connection
        self._finished = finished

    def plan(
        self,
        canaries: int | Iterable[CanaryId],
        claim: ClaimLike | None = None,
        *,
        higher: Higher | None = None,
        adjacency: Adjacency | None = None,
        gamma: float | None = None,
        delta: float | None = None,
        name: str | None = None,
        labels: Mapping[str, str] | None = None,
    ) -> StoredPlan:
        """Has the server draw a coin for each canary, and commit to them. `plan.reach` is the best case.

        The arguments are those of `fdp_engine.plan_canaries`. The audit will get `name` and `labels`.
        """
        ids = canaries if isinstance(canaries, str) or not isinstance(canaries, Iterable) else list(canaries)
        document = {"count": canaries} if isinstance(canaries, Integral) else {"ids": ids}
        document |= without_unset(claim=claim, higher=higher, adjacency=adjacency, gamma=gamma)
        document |= without_unset(name=name, labels=labels, options=without_unset(delta=delta))
        return self._connection.parse(StoredPlan, self._connection.post(_PLANS, document), "a plan")

    def included(self, plan: StoredPlan | str) -> builtins.list[CanaryId]:
        """The ids of the canaries to train on."""
        reply = self._connection.send("GET", f"{_PLANS}/{segment(plan)}/included")
        return self._connection.parse(list[CanaryId], reply, "a list of ids")

    def get(self, plan: StoredPlan | str) -> StoredPlan:
        """The plan as it stands. Once it has accepted scores, it names their audit and reveals its seed."""
        reply = self._connection.send("GET", f"{_PLANS}/{segment(plan)}")
        return self._connection.parse(StoredPlan, reply, "a plan")

    def list(self, *, limit: int | None = 100) -> builtins.list[StoredPlan]:
        """The project's plans, newest first, abandoned ones too. A `limit` of None returns them all."""
        return self._connection.items(CanaryPlanPage, _PLANS, {}, limit)

    def audit(
        self,
        plan: StoredPlan | str,
        scores: Scores,
        *,
        name: str | None = None,
        labels: Mapping[str, str] | None = None,
        columns: Mapping[str, Any] | None = None,
        progress: ProgressCallback | None = None,
    ) -> Audit:
        """Audits a plan, and waits. It accepts scores once; a refused submission does not use it up.

        Args:
            plan: A plan or its id.
            scores: A number for every canary, included or not: by id in a mapping or a pandas Series, in
                the plan's order, or as the path of a file.
            name: In place of the plan's.
            labels: Added to the plan's.
            columns: How to read the file, such as `{"id": "image", "score": "loss"}`.
            progress: Receives the stage's name and the finished share while the audit runs.
        """
        source, files = of_scores(scores, None, columns)
        source["plan"] = plan.id if isinstance(plan, StoredPlan) else plan
        return self._finished(without_unset(name=name, labels=labels, source=source), files, progress)

    def audit_own_coins(
        self,
        scores: ArrayLike | File,
        included: ArrayLike | None = None,
        claim: ClaimLike | None = None,
        *,
        higher: Higher | None = None,
        adjacency: Adjacency | None = None,
        gamma: float | None = None,
        delta: float | None = None,
        seed: int | None = None,
        name: str | None = None,
        labels: Mapping[str, str] | None = None,
        columns: Mapping[str, Any] | None = None,
        progress: ProgressCallback | None = None,
    ) -> Audit:
        """Audits scores whose coins you drew yourself, and waits.

        The arguments are those of `fdp_engine.audit_one_run` and of `audit`. `scores` may be the path of a
        file with a column of coins, and then `included` is left out.
        """
        source, files = of_scores(scores, included, columns)
        source |= without_unset(higher=higher, adjacency=adjacency)
        document = without_unset(claim=claim, gamma=gamma, seed=seed, name=name, labels=labels, source=source)
        return self._finished(document | {"options": without_unset(delta=delta)}, files, progress)
