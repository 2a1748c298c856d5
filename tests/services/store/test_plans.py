"""Canary plans on both databases."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from fdp_services.contract.ids import new_id
from fdp_services.contract.plans import CanaryPlanRequest, PlanFilter
from fdp_services.contract.schemas import AuditFilter, parse_request
from fdp_services.errors import ConflictError, InvalidRequestError, NotFoundError, TooManyAuditsError
from fdp_services.settings import ServiceSettings
from fdp_services.store.audits import AuditStore
from fdp_services.store.new_audit import NewAudit
from fdp_services.store.plans import PlanStore

REQUEST = CanaryPlanRequest(count=20)


def score(database, plan, project="p", **settings):
    request = parse_request({"source": {"type": "canaries", "plan": plan.id}}).echo().model_dump()
    return AuditStore(database, ServiceSettings(**settings)).add(project, new_id(), NewAudit(request))


def test_of_racing_submissions_one_is_accepted(database):
    plans = PlanStore(database)
    plan = plans.create("p", REQUEST)
    with ThreadPoolExecutor(8) as pool:
        tries = [pool.submit(score, database, plan) for _ in range(16)]
    (accepted,) = [future.result() for future in tries if not future.exception()]
    assert {type(future.exception()) for future in tries} == {ConflictError, type(None)}
    assert plans.get("p", plan.id).audit_id == accepted.id
    assert len(AuditStore(database, ServiceSettings()).page("p", AuditFilter()).items) == 1


def test_a_project_at_its_cap_keeps_its_plan_open(database):
    plans = PlanStore(database)
    first, second = (plans.create("p", REQUEST) for _ in range(2))
    score(database, first)
    with pytest.raises(TooManyAuditsError):
        score(database, second, max_unfinished_audits=1)
    assert plans.get("p", second.id) == second


def test_each_plan_has_coins_of_its_own_unless_its_key_is_repeated(database):
    plans = PlanStore(database)
    with ThreadPoolExecutor(4) as pool:
        (plan_id,) = set(pool.map(lambda _: plans.create("p", REQUEST, "k").id, range(8)))
    assert plans.create("other", REQUEST, "k").commitment != plans.get("p", plan_id).commitment
    with pytest.raises(InvalidRequestError, match="different plan"):
        plans.create("p", CanaryPlanRequest(count=21), "k")


def test_pages_miss_no_plan(database):
    plans = PlanStore(database)
    ids = [plans.create("p", REQUEST).id for _ in range(4)]
    first = plans.page("p", PlanFilter(limit=2))
    second = plans.page("p", PlanFilter(limit=2, cursor=first.next_cursor))
    assert ([plan.id for plan in first.items + second.items], second.next_cursor) == (ids[::-1], None)


def test_another_project_can_neither_see_nor_use_a_plan(database):
    plans = PlanStore(database)
    plan = plans.create("p", REQUEST)
    for action in (plans.get, plans.with_coins, lambda project, _: score(database, plan, project)):
        with pytest.raises(NotFoundError):
            action("other", plan.id)
    assert plans.page("other", PlanFilter()).items == []
    assert plans.get("p", plan.id) == plan
