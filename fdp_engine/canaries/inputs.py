"""Checks of scores, coins and ids. The library, the command and the service all go through them."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import bdtr

from fdp_engine.models.errors import InputError
from fdp_engine.models.values import Bools, Floats, Ints

CanaryId = int | str
PerCanary = ArrayLike | Mapping[Any, Any]
"""A value for each canary, in order or by id."""

# Fair coins are refused this rarely, and warned of this rarely.
_UNFAIR_LEVEL, _SUSPECT_LEVEL = 1e-6, 1e-3
# From this many coins on, fair ones split exactly in half less than 6% of the time.
_SUSPECT_HALVES = 200
_LONGEST_ID = 200
_IDS_SHOWN = 3
_DRAW_THEM = "Draw one fair coin for each canary, as `plan_canaries` does, and train again."


def checked_canaries(scores: PerCanary, included: PerCanary, ids: Iterable[Any] = ()) -> tuple[Floats, Bools]:
    """The scores and the user's own coins as arrays. Raises `InputError` for what cannot be audited.

    Canaries with ids come back in the order of those, so that the order of the rows cannot affect ties.
    """
    names = checked_ids(ids)
    _refuse_different_indexes(scores, included)
    if isinstance(scores, Mapping) and isinstance(included, Mapping):
        names = checked_ids(included)
        positions = positions_of(names, checked_ids(scores))
        scores, included = checked_scores(list(scores.values()))[positions], list(included.values())
    values, coins = checked_scores(scores), checked_coins(included)
    if len(values) != len(coins):
        raise InputError(
            f"There are {len(values):,} scores but {len(coins):,} coins in `included`. Give a score and a "
            "coin for every canary, the excluded ones too."
        )
    check_count(len(coins))
    if _fairness(coins) < _UNFAIR_LEVEL:
        raise InputError(
            f"{_share_included(coins)}, which fair coins do not give, and the guarantee rests on fair coins. "
            + _DRAW_THEM
        )
    if not names:
        return values, coins
    if len(names) != len(values):
        raise InputError(f"There are {len(values):,} scores but {len(names):,} ids. Give one id for each.")
    order = sorted(range(len(names)), key=list(map(str, names)).__getitem__)
    return values[order], coins[order]


def coin_warnings(coins: Bools) -> list[str]:
    """What speaks against the user's own coins, short of ruling them out."""
    if _fairness(coins) < _SUSPECT_LEVEL:
        return [f"{_share_included(coins)}, which is rare for fair coins. The guarantee needs fair ones."]
    if len(coins) >= _SUSPECT_HALVES and 2 * np.count_nonzero(coins) == len(coins):
        return [
            "Exactly half of the canaries are included. If that is by design, the coins are not independent, "
            "and the guarantee does not cover them: draw one fair coin for each canary."
        ]
    return []


def check_count(canaries: int) -> None:
    if canaries < 2:
        raise InputError(f"An audit needs at least 2 canaries, got {canaries}; a useful one takes thousands.")


def checked_scores(scores: PerCanary) -> Floats:
    """One number for each canary. None stands for NaN."""
    values = _one_per_canary(scores, "scores")
    if values.dtype.kind in "fiub":
        return values.astype(np.float64, copy=False)
    # NumPy makes text of every entry of a list that holds any.
    entries = scores if isinstance(scores, list | tuple) and values.dtype.kind in "US" else values.tolist()
    return np.array([_score(entry, position) for position, entry in enumerate(entries)], np.float64)


def _score(value: Any, position: int) -> float:
    if value is None:
        return math.nan
    if not isinstance(value, Real | Decimal | np.bool_):
        raise InputError(
            f"scores[{position}] is {_shown(value)}, which is no number. Give one number for each canary, "
            "or NaN where it has none."
        )
    try:
        return float(value)
    except OverflowError:
        return -math.inf if value < 0 else math.inf


def checked_coins(included: PerCanary) -> Bools:
    coins = _one_per_canary(included, "included")
    if coins.dtype.kind == "b":
        return coins
    if coins.dtype.kind == "O":
        coins = np.array([value if isinstance(value, Real | np.bool_) else math.nan for value in coins])
    heads = coins == 1
    # Steinke et al. write the coins as ±1.
    strays = ~(heads | (coins == (-1 if (coins == -1).any() else 0)))
    if strays.any():
        position = int(np.argmax(strays))
        raise InputError(
            f"included[{position}] is {_shown(_one_per_canary(included, 'included')[position])}. Give true "
            "or false, 1 or 0, or 1 or -1 for every canary, in the order of the scores."
        )
    return heads


def _one_per_canary(values: Any, name: str) -> NDArray[Any]:
    if hasattr(values, "detach"):  # A torch tensor, which may track gradients or lie on a GPU.
        values = values.detach().cpu().double()
    if isinstance(values, np.ma.MaskedArray):
        values = values.tolist()
    try:
        array = np.asarray(values)
    except (ValueError, TypeError, RuntimeError):
        array = np.empty(())
    if array.ndim == 2 and array.shape[1] == 1:
        array = array[:, 0]
    if array.ndim != 1:
        found = f"has the shape {array.shape}" if array.ndim else f"is a {type(values).__name__} that is not"
        raise InputError(
            f"`{name}` must be a flat list or array with one entry for each canary, but {found}."
        )
    return array


def _refuse_different_indexes(scores: Any, included: Any) -> None:
    """Two pandas Series in different orders would pair each score with another canary's coin."""
    indexes = [getattr(values, "index", None) for values in (scores, included)]
    if all(hasattr(index, "equals") for index in indexes) and len(scores) == len(included):
        first, second = indexes
        if not first.equals(second):  # type: ignore[union-attr]
            raise InputError(
                "`scores` and `included` have different indexes. Align them, as in `scores[included.index]`."
            )


def _fairness(coins: Bools) -> float:
    """The two-sided p-value of the number of heads."""
    heads = int(np.count_nonzero(coins))
    return 2 * float(bdtr(min(heads, len(coins) - heads), len(coins), 0.5))


def _share_included(coins: Bools) -> str:
    return f"{np.count_nonzero(coins):,} of {len(coins):,} canaries are included"


def checked_ids(ids: Iterable[Any]) -> list[CanaryId]:
    """Ids as plain integers and strings. They are told apart by their text, so 7 and "7" are one."""
    plain = [_checked_id(one) for one in (ids.tolist() if hasattr(ids, "tolist") else ids)]
    if len(set(map(str, plain))) < len(plain):
        repeated = [text for text, count in Counter(map(str, plain)).items() if count > 1]
        raise InputError(f"{_listed(repeated, 'is', 'are')} repeated. Give each canary once.")
    return plain


def _checked_id(given: Any) -> CanaryId:
    if isinstance(given, np.generic):
        given = given.item()
    if isinstance(given, float) and given.is_integer() and abs(given) <= 2**53:
        return int(given)
    if type(given) is int and abs(given) < 10**_LONGEST_ID:
        return given
    if isinstance(given, str) and 0 < len(given) <= _LONGEST_ID and given.isprintable():
        return given
    raise InputError(
        f"{_shown(given)} is no canary id. An id is an integer, or 1 to {_LONGEST_ID} printable characters."
    )


def identified_scores(scores: Any, ids: Iterable[Any] | None = None) -> tuple[Floats, list[CanaryId] | None]:
    """The scores, and their ids if they have any: those given, a mapping's keys, or a Series' index."""
    if ids is None and isinstance(scores, Mapping):
        ids, scores = list(scores), list(scores.values())
    elif ids is None:
        ids = _index_of(scores)
    values, given = checked_scores(scores), None if ids is None else checked_ids(ids)
    if given is not None and len(given) != len(values):
        raise InputError(f"There are {len(values):,} scores but {len(given):,} ids. Give one id for each.")
    return values, given


def _index_of(scores: Any) -> Iterable[CanaryId] | None:
    """The index of a pandas Series, unless it is the numbering that pandas gives rows by default."""
    index: Any = getattr(scores, "index", None)
    if not hasattr(index, "equals"):
        return None
    is_default = index.name is None and (getattr(index, "start", 1), getattr(index, "step", 0)) == (0, 1)
    return None if is_default else index


def positions_of(planned: Sequence[CanaryId], given: Sequence[CanaryId]) -> Ints:
    """Where each planned id stands among the given ones, which must be the same ids in any order."""
    position = {str(one): at for at, one in enumerate(given)}
    positions = np.array([position.get(str(one), -1) for one in planned], np.int64)
    faults = []
    if (positions < 0).any():
        missing = [str(planned[at]) for at in np.flatnonzero(positions < 0).tolist()]
        faults.append(f"{_listed(missing, 'has', 'have')} no score.")
    if np.count_nonzero(positions >= 0) < len(position):
        known = set(map(str, planned))
        faults.append(
            f"{_listed([one for one in position if one not in known], 'is', 'are')} not in the plan."
        )
    if faults:
        raise InputError(" ".join([*faults, "Score every canary, the excluded ones too."]))
    return positions


def _listed(ids: list[str], singular: str, plural: str) -> str:
    if len(ids) == 1:
        return f"The id {_shown(ids[0])} {singular}"
    more = f" and {len(ids) - _IDS_SHOWN:,} more" if len(ids) > _IDS_SHOWN else ""
    return f"The ids {', '.join(map(_shown, ids[:_IDS_SHOWN]))}{more} {plural}"


def _shown(value: Any) -> str:
    if isinstance(value, int) and value.bit_length() > 128:
        return "a very long integer"
    text = ascii(value.item() if isinstance(value, np.generic) else value)
    return text if len(text) <= 60 else f"{text[:60]}…"
