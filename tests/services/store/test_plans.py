"""Canary plans on both databases."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from fdp_services.contract.ids import new_id
from fdp_services.contract.plans import CanaryPlanRequest, PlanFilter
from fdp_services.contract.schemas import AuditFilter, parse_request
from fdp_services.errors import (
    ConflictError,
    InvalidRequestError,
    NotFoundError,
    TooLargeError,
    TooManyAuditsError,
)
from fdp_services.jobs.leases import JobStore
from fdp_services.settings import ServiceSettings
from fdp_services.store.audits import AuditStore
from fdp_services.store.canary_submissions import check_scores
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


def test_a_plan_that_could_never_be_scored_is_refused(database):
    plans = PlanStore(database, ServiceSettings(max_outputs=1000))
    assert plans.create("p", CanaryPlanRequest(count=1000)).count == 1000
    for request in (CanaryPlanRequest(count=1001), CanaryPlanRequest(ids=list(range(1001)))):
        with pytest.raises(TooLargeError, match="FDP_MAX_OUTPUTS"):
            plans.create("p", request)


def test_scores_that_are_all_missing_are_refused():
    request = parse_request({"source": {"type": "canaries", "scores": [None] * 2, "included": [True, False]}})
    with pytest.raises(InvalidRequestError, match="Every score is missing"):
        check_scores(request, request.source, {}, ServiceSettings(), "p")


def test_after_a_cancelled_audit_only_the_same_scores_are_accepted_and_only_once(database):
    plans, audits = PlanStore(database), AuditStore(database, ServiceSettings())
    plan = plans.create("p", REQUEST)

    def send(sha256="same", column=1):
        source = {"type": "canaries", "plan": plan.id, "columns": {"score": column}}
        request = parse_request({"source": source}).echo().model_dump()
        return audits.add("p", new_id(), NewAudit(request, sample_hashes={"scores": sha256}))

    JobStore(database, ServiceSettings()).cancel("p", send().id)
    for other in ({"sha256": "other"}, {"column": 2}):
        with pytest.raises(ConflictError):
            send(**other)
    with ThreadPoolExecutor(4) as pool:
        tries = [pool.submit(send) for _ in range(8)]
    (accepted,) = [future.result() for future in tries if not future.exception()]
    assert plans.get("p", plan.id).audit_id == accepted.id
