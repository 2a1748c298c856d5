"""The list of mechanisms on both databases, against a plain reading of the audits."""

import random

import pytest

from fdp_services.contract.ids import new_id
from fdp_services.contract.mechanisms import MechanismFilter
from fdp_services.contract.schemas import parse_request
from fdp_services.jobs.leases import JobStore
from fdp_services.settings import ServiceSettings
from fdp_services.store import histories, tables
from fdp_services.store.audits import AuditStore
from fdp_services.store.histories import RECENT
from fdp_services.store.mechanisms import MechanismStore
from fdp_services.store.new_audit import NewAudit
from tests.recorded import recorded

OUTCOMES = ["violation", "no_violation", "inconclusive", "estimate", "failed", "queued", "cancelled"]


@pytest.fixture
def add(database):
    settings = ServiceSettings()
    audits, jobs = AuditStore(database, settings), JobStore(database, settings)

    def add(name, outcome, project="p", **labels):
        unfinished = outcome in ("queued", "cancelled")
        request = parse_request({"name": name, "labels": labels} | ({} if unfinished else recorded(outcome)))
        audit = audits.add(project, new_id(), NewAudit(request.echo().model_dump(), recorded=request.source))
        if outcome == "cancelled":
            jobs.cancel(project, audit.id)
        return audit

    return add


@pytest.fixture
def page(database):
    store = MechanismStore(database)
    return lambda project="p", **wanted: store.page(project, MechanismFilter(**wanted))


@pytest.mark.parametrize(
    ("outcomes", "state", "first_failing", "decided_by"),
    [
        ("violation no_violation violation violation", "violation", 2, 3),
        ("violation inconclusive failed estimate cancelled queued", "violation", 0, 0),
        ("violation failed violation", "violation", 0, 2),
        ("violation no_violation queued", "no_violation", None, 1),
        ("failed no_violation failed cancelled failed", "failed", 2, 4),
        ("no_violation inconclusive", "inconclusive", None, 1),
        ("failed estimate", "estimate", None, 1),
        ("cancelled queued", "unaudited", None, None),
        ("no_violation" + " violation" * 20, "violation", 1, 20),
    ],
)
@pytest.mark.parametrize("label", [[], ["branch:main"], ["branch:main", "team:a"]], ids=len)
def test_only_a_pass_ends_a_violation(add, page, label, outcomes, state, first_failing, decided_by):
    audits = [add("count", outcome, branch="main", team="a") for outcome in outcomes.split()]
    (found,) = page(label=label).items
    assert (found.state, found.failing, found.latest.id) == (state, first_failing is not None, audits[-1].id)
    first = None if first_failing is None else audits[first_failing]
    assert (found.first_failing, found.failing_since) == (
        (first.id, first.created_at) if first else (None, None)
    )
    assert (found.decided_by and found.decided_by.id) == (
        None if decided_by is None else audits[decided_by].id
    )
    finished = [audit.id for audit in reversed(audits) if audit.client_run]
    assert [outcome.id for outcome in found.recent] == finished[:RECENT]


def plain_state(outcomes):
    finished = [outcome for outcome in outcomes if outcome not in ("queued", "cancelled")]
    verdicts = [outcome for outcome in finished if outcome.endswith("violation")]
    return "violation" if verdicts[-1:] == ["violation"] else finished[-1] if finished else "unaudited"


def test_pages_under_any_filter_agree_with_a_plain_reading(add, page):
    rng = random.Random(0)
    names = ["a", "B", "Écu", "éCU 2", "100%", "a_b", "aXb", "ß", "z" * 200, "'\"\\", None]
    added = []
    for _ in range(120):
        labels = {key: rng.choice("xy") for key in "kl" if rng.random() < 0.7}
        added.append((rng.choice(names), rng.choice(OUTCOMES), rng.choice(["p", "other"]), labels))
        add(*added[-1][:3], **labels)
    order = ["violation", "failed", "inconclusive", "no_violation", "estimate", "unaudited"]

    for label in ([], ["k:x"], ["k:y", "l:x"], ["k:z"]):
        for q in ("", "écu", "%", "_", "SS"):
            outcomes = {}
            for name, outcome, project, labels in added:
                has_labels = set(label) <= {f"{key}:{value}" for key, value in labels.items()}
                if name and project == "p" and has_labels and q.casefold() in name.casefold():
                    outcomes.setdefault(name, []).append(outcome)
            expected = [(name, plain_state(history)) for name, history in outcomes.items()]
            expected.sort(key=lambda entry: (order.index(entry[1]), entry[0].casefold()))

            pages = [page(label=label, q=q, limit=4)]
            while pages[-1].next_cursor:
                pages.append(page(label=label, q=q, limit=4, cursor=pages[-1].next_cursor))
            assert [(item.name, item.state) for found in pages for item in found.items] == expected
            failing = sum(state in order[:2] for _, state in expected)
            assert {(found.total, found.failing) for found in pages} == {(len(expected), failing)}


@pytest.mark.parametrize("label", [[], ["branch:main"]], ids=len)
def test_another_project_s_audits_of_the_same_name_do_not_count(add, page, label):
    ours = add("count", "no_violation", branch="main")
    add("count", "violation", "other", branch="main")
    add("secret", "violation", "other", branch="main")
    (found,) = page(label=label).items
    assert (found.state, found.latest.id, len(found.recent)) == ("no_violation", ours.id, 1)


@pytest.mark.parametrize("label", [[], ["branch:main"]], ids=len)
def test_what_a_process_remembers_is_never_out_of_date(add, page, database, label):
    settings = ServiceSettings()
    audits, jobs = AuditStore(database, settings), JobStore(database, settings)

    def shown(project="p"):
        return [(item.state, len(item.recent)) for item in page(project, label=label).items]

    passed = add("count", "no_violation", branch="main")
    assert shown() == [("no_violation", 1)]
    assert shown("other") == []
    broken = add("count", "violation", branch="main")
    assert shown() == [("violation", 2)]
    audits.delete("p", broken.id)
    assert shown() == [("no_violation", 1)]
    queued = add("count", "queued", branch="main")
    assert shown() == [("no_violation", 1)]
    jobs.fail(jobs.take_lease("samples"), "invalid_input", "No.")
    assert shown() == [("failed", 2)]
    for audit in (passed, queued):
        audits.delete("p", audit.id)
    assert shown() == []
    with database.connect() as connection:
        assert connection.execute(tables.mechanisms.select()).all() == []


def test_projects_whose_names_came_through_the_migration_are_remembered_apart(add, page, database):
    add("count", "violation", "other")
    add("count", "no_violation")
    with database.connect() as connection:
        connection.execute(tables.mechanisms.update().values(version=0))
    assert [page(project).items[0].state for project in ("other", "p")] == ["violation", "no_violation"]


def test_more_names_than_a_query_can_list(add, page, monkeypatch):
    monkeypatch.setattr(histories, "_LISTED", 1)
    for name, outcome, project in (("a", "estimate", "p"), ("b", "failed", "p"), ("c", "failed", "other")):
        add(name, outcome, project)
    assert [item.name for item in page().items] == ["b", "a"]


def test_the_longest_name_and_label_fit_the_index(add, page):
    rng = random.Random(0)
    name, key, value = (
        "".join(chr(rng.randrange(0x20000, 0x2A000)) for _ in range(n)) for n in (200, 100, 500)
    )
    add(name, "violation", **{key: value})
    assert [item.name for item in page(label=[f"{key}:{value}"]).items] == [name]
