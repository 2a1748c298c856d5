"""Plans: the coins of a one-run audit, drawn from a seed that is committed to before and revealed after."""

import hashlib
import hmac
import json
import re
import secrets
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import compress
from numbers import Integral
from typing import Any

import numpy as np

from fdp_engine.canaries.auditing import audit_scores
from fdp_engine.canaries.inputs import (
    CanaryId,
    PerCanary,
    check_count,
    checked_ids,
    identified_scores,
    positions_of,
)
from fdp_engine.canaries.reach import MOST_CANARIES, reach_of
from fdp_engine.canaries.settings import CanarySettings, canary_settings
from fdp_engine.claims import ClaimLike
from fdp_engine.models.canaries import Adjacency, CanaryReach, Higher
from fdp_engine.models.errors import InputError
from fdp_engine.models.results import AuditResult
from fdp_engine.models.values import Bools, Floats

_SEED_BYTES = 32


@dataclass(frozen=True, repr=False)
class CanaryPlan:
    """The canaries, their coins and the settings of one audit. `plan_canaries` makes one."""

    ids: Sequence[CanaryId]
    settings: CanarySettings
    seed: str
    """256 bits in hexadecimal, which decide the coins. With the same ids and settings it gives this plan."""

    def __repr__(self) -> str:
        return f"<CanaryPlan: {self.reach.summary}>"

    @cached_property
    def included(self) -> Bools:
        """Each canary's coin, in the order of `ids`: true if it is to be trained on."""
        key = bytes.fromhex(self.seed)
        coins = (hmac.digest(key, f"coin:{one}".encode(), "sha256")[0] & 1 for one in self.ids)
        included = np.fromiter(coins, bool, len(self.ids))
        included.flags.writeable = False
        return included

    @property
    def included_ids(self) -> list[CanaryId]:
        """The ids of the canaries to train on."""
        return list(compress(self.ids, self.included.tolist()))

    @cached_property
    def commitment(self) -> str:
        """The SHA-256 of the seed, the ids and the settings. Publish it before training."""
        committed = {
            "seed": self.seed,
            "canaries": len(self.ids) if isinstance(self.ids, range) else list(map(str, self.ids)),
            "settings": self.settings.model_dump(mode="json"),
        }
        return hashlib.sha256(
            json.dumps(committed, sort_keys=True, separators=(",", ":")).encode()
        ).hexdigest()

    @property
    def reach(self) -> CanaryReach:
        """What so many canaries could refute at best."""
        return reach_of(len(self.ids), self.settings)

    def aligned(self, scores: PerCanary, ids: Iterable[CanaryId] | None = None) -> Floats:
        """The scores in the order of the plan's ids. It takes the arguments of `audit`, and raises alike."""
        values, given = identified_scores(scores, ids)
        if given is not None:
            return values[positions_of(self.ids, given)]
        if len(values) != len(self.ids):
            raise InputError(
                f"There are {len(values):,} scores, but the plan has {len(self.ids):,} canaries. Score "
                "every canary of the plan, the excluded ones too."
            )
        return values

    def audit(self, scores: PerCanary, ids: Iterable[CanaryId] | None = None) -> AuditResult:
        """Checks the plan's claim. The guarantee covers one call: choose the scores before seeing a result.

        Args:
            scores: A number for every canary, included or not: by id in a mapping or a pandas Series, or
                else in the order of the plan's ids. They must not be computed from the coins.
            ids: The id of each score, if they come in another order.

        Raises:
            InputError: An id is missing, unknown or repeated, the length is wrong, or a score is no number.
        """
        ties = hmac.digest(bytes.fromhex(self.seed), b"ties", "sha256")
        return audit_scores(
            self.aligned(scores, ids),
            self.included,
            self.settings,
            int.from_bytes(ties[:4], "big") >> 1,
            warnings=[],
            commitment=self.commitment,
            plan_seed=self.seed,
        )


def plan_canaries(
    canaries: int | Iterable[CanaryId],
    claim: ClaimLike | None = None,
    *,
    higher: Higher = "included",
    adjacency: Adjacency = "add_remove",
    gamma: float = 0.05,
    delta: float = 1e-5,
    seed: int | str | None = None,
) -> CanaryPlan:
    """Draws a fair coin for each canary. Train on `plan.included`, then call `plan.audit(scores)`.

    Args:
        canaries: Their number, which gives them the ids 0, 1, …, or their ids: integers or strings.
        claim: The claim to check. With none, the result has bounds but no verdict.
        higher: Which canaries are expected to score higher; `"excluded"` for a loss.
        adjacency: `"add_remove"` if a coin includes or omits its canary, `"replace"` if it picks one of
            two records. The claim must be about the same.
        gamma: The most often that a true claim is called a violation.
        delta: The δ at which `bounds.epsilon_lower` is stated.
        seed: An earlier plan's `seed`, or an integer, to get the same coins again. Unset, one is drawn.

    Raises:
        InputError: There are fewer than two canaries, an id is repeated, or a setting is out of range.
    """
    settings = canary_settings(claim, gamma, delta, higher, adjacency)
    return CanaryPlan(_planned_ids(canaries), settings, _hexadecimal(seed))


def _planned_ids(canaries: Any) -> Sequence[CanaryId]:
    if isinstance(canaries, Integral):
        check_count(int(canaries))
        if int(canaries) > MOST_CANARIES:
            raise InputError(f"A plan holds at most {MOST_CANARIES:,} canaries. Ask for fewer.")
        return range(int(canaries))
    if isinstance(canaries, str | bytes) or not isinstance(canaries, Iterable):
        raise InputError("Give the number of canaries as an integer, or a list of their ids.")
    ids = tuple(checked_ids(canaries))
    check_count(len(ids))
    return ids


def _hexadecimal(seed: int | str | None) -> str:
    if seed is None:
        return secrets.token_hex(_SEED_BYTES)
    if isinstance(seed, Integral) and 0 <= int(seed) < 256**_SEED_BYTES:
        return int(seed).to_bytes(_SEED_BYTES, "big").hex()
    if isinstance(seed, str) and re.fullmatch(f"[0-9a-fA-F]{{{2 * _SEED_BYTES}}}", seed):
        return seed.lower()
    raise InputError("A plan's seed is 64 hexadecimal digits, or an integer from 0 to 2²⁵⁶ − 1.")
