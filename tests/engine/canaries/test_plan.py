"""Plans: their coins, their commitment, and the joining of scores by id."""

import hashlib
import hmac

import numpy as np
import pandas as pd
import pytest

import fdp_engine as fdp

IDS = [f"canary-{number}" for number in range(400)]


@pytest.fixture
def plan():
    return fdp.plan_canaries(IDS, "gdp:mu=0.5", seed=1)


def test_the_revealed_seed_gives_the_coins_and_the_commitment():
    plan = fdp.plan_canaries(["é", 7, *IDS], "gdp:mu=0.5")
    revealed = plan.audit(plan.included).canaries
    assert revealed.seed not in repr(plan)
    digests = [
        hmac.digest(bytes.fromhex(revealed.seed), f"coin:{one}".encode(), "sha256") for one in plan.ids
    ]
    assert plan.included_ids == [one for one, digest in zip(plan.ids, digests, strict=True) if digest[0] % 2]
    committed = (
        '{"canaries":["\\u00e9","7","' + '","'.join(IDS) + f'"],"seed":"{revealed.seed}","settings":'
        '{"adjacency":"add_remove","claim":{"mu":0.5,"type":"gdp"},"delta":1e-05,"gamma":0.05,'
        '"higher":"included"}}'
    )
    assert revealed.commitment == plan.commitment == hashlib.sha256(committed.encode()).hexdigest()


def test_each_plan_has_new_coins_unless_it_is_given_a_seed():
    first, second = fdp.plan_canaries(200), fdp.plan_canaries(200)
    assert first.included_ids != second.included_ids
    assert fdp.plan_canaries(200, seed=first.seed).included_ids == first.included_ids


def test_scores_are_joined_by_id_in_any_order(plan):
    scores = np.random.default_rng(0).normal(3.0 * plan.included).round()
    expected = plan.audit(scores)
    assert expected.verdict == "violation"
    by_id = pd.Series(scores, IDS).sort_values()
    assert plan.audit(by_id) == plan.audit(by_id.to_dict()) == expected
    assert plan.audit(by_id.to_numpy(), by_id.index) == plan.audit(pd.Series(scores)) == expected


def test_numbered_canaries_match_the_keys_of_json():
    assert fdp.plan_canaries(3).aligned({"2": 5, 0: None, 1.0: 4}).tolist()[1:] == [4, 5]


@pytest.mark.parametrize(
    ("ids", "message"),
    [
        (IDS[1:], "The id 'canary-0' has no score"),
        (IDS[5:], "'canary-2' and 2 more have no score"),
        ([*IDS, "other"], "The id 'other' is not in the plan"),
        ([*IDS[1:], IDS[1]], "The id 'canary-1' is repeated"),
        ([*IDS[1:], None], "None is no canary id"),
    ],
)
def test_ids_must_match_the_plan(plan, ids, message):
    with pytest.raises(fdp.InputError, match=message):
        plan.audit(np.zeros(len(ids)), ids)


def test_lengths_must_match(plan):
    with pytest.raises(fdp.InputError, match="399 scores, but the plan has 400"):
        plan.audit(np.zeros(399))
    with pytest.raises(fdp.InputError, match="399 scores but 400 ids"):
        plan.audit(np.zeros(399), IDS)


@pytest.mark.parametrize("canaries", [1, -5, 10**9, 2.5, "abc", [1, "1"], ["a", "b\n"], [[1], [2]], ["a"]])
def test_a_plan_needs_two_distinct_canaries(canaries):
    with pytest.raises(fdp.InputError):
        fdp.plan_canaries(canaries)
