"""The search finds the pair that leaks, within its budget, and none of its runs is counted."""

from collections import Counter
from itertools import count

import numpy as np
import pandas as pd
import pytest

import fdp_engine as fdp
from fdp_engine.inference.split import CountingRows

ONE = "dp:epsilon=1"


def searched(function, base, samples=300, relation="add_remove_record", method="sequential", **fields):
    neighbours = {"relation": relation, "base": base, **fields}
    return fdp.audit_function(
        function, ONE, neighbours=neighbours, samples=samples, method=method, gamma=1e-3, seed=0
    )


def test_variation_finds_a_leak_that_no_first_pair_has():
    """The sensitivity is wrong only on datasets far smaller than the base."""

    def spread(values, rng):
        return values.max() * (9 if len(values) < 12 else 0.9) + rng.laplace()

    base = np.full(32, 0.1)
    first = fdp.Neighbours(relation="add_remove_record", base=base, low=0, high=1).pairs()
    assert all(len(pair.d) > 30 for pair in first)
    result = searched(spread, base, samples=1000, low=0, high=1)
    assert result.verdict == "violation"
    assert "keep only" in result.difference


@pytest.mark.parametrize("method", ["sequential", "exact"])
def test_the_pilot_budget_holds_and_no_pilot_run_is_counted(monkeypatch, method):
    numbers, runs, counted = count(), Counter(), set()

    def numbering(data, rng):
        runs[data.tobytes()] += 1
        return np.array([rng.random(), hash(str(next(numbers))) % 2**40])

    def record(self, d, d_prime, *others, make=CountingRows.__init__):
        make(self, d, d_prime, *others)
        counted.update(row[1] for side in (d, d_prime) if isinstance(side, np.ndarray) for row in side)

    monkeypatch.setattr(CountingRows, "__init__", record)
    result = searched(numbering, np.arange(6), method=method, low=0, high=9)
    total = runs.total()
    assert total == result.samples.d + result.samples.d_prime
    assert 2 * 300 < max(result.samples.d, result.samples.d_prime) <= 3 * 300
    assert len(runs) > len(
        fdp.Neighbours(relation="add_remove_record", base=np.arange(6), low=0, high=9).pairs()
    )
    assert set() < counted <= {hash(str(number)) % 2**40 for number in range(total - 2 * 300, total)}


def test_a_unit_exposes_a_missing_cap_on_a_users_rows():
    visits = [{"user": user, "page": user % 3} for user in range(6)]

    def by_page(rows, rng):
        return np.bincount([row["page"] for row in rows], minlength=3) + rng.laplace(size=3)

    domain = {"page": {"low": 0, "high": 2}}
    assert searched(by_page, visits, samples=100, domain=domain).verdict == "no_violation"
    result = searched(by_page, visits, samples=100, domain=domain, unit="user")
    assert (result.verdict, result.difference[:20]) == ("violation", "For user 6, D′ adds ")


def test_keys_taken_from_a_table_are_found_without_a_domain():
    def by_job(table, rng):
        return {job: size + rng.laplace() for job, size in Counter(table.job).items()}

    result = searched(by_job, pd.DataFrame({"job": ["cook", "nurse"] * 5}), samples=100)
    assert result.verdict == "violation"
    assert {row["job"] for row in result.pair.d} < {row["job"] for row in result.pair.d_prime}


def test_a_batch_function_gets_well_formed_lists_and_may_refuse_only_generated_datasets():
    def run(rows, n, refused):
        assert np.shape(rows)[1:] == (2,)
        if refused in rows:
            raise ValueError
        return np.random.default_rng().random(n)

    keywords = {"neighbours": {"relation": "replace_record", "base": [[1, 2], [2, 1]], "low": 0, "high": 3}}
    result = fdp.audit_mechanism(lambda rows, n: run(rows, n, [3, 3]), ONE, samples=150, **keywords)
    assert result.warnings
    assert all("[3, 3]" in warning for warning in result.warnings if "fails on" in warning)
    with pytest.raises(fdp.OneSidedFailureError):
        fdp.audit_mechanism(lambda rows, n: [1 / (rows != [[1, 2], [2, 1]])] * n, ONE, **keywords)


def test_a_branch_on_a_true_count_is_found_one_row_from_the_base_and_named():
    def digest(tickets, rng):
        urgent = sum(ticket["priority"] == "urgent" for ticket in tickets)
        advice = "Please review staffing." if urgent >= 3 else "No action needed."
        return f"We saw about {max(0, round(urgent + rng.laplace()))} urgent tickets. {advice}"

    priorities = ["urgent", "urgent", "normal", "low", "normal"]
    base = [{"priority": one, "team": team} for one, team in zip(priorities, "ababa", strict=True)]
    result = searched(digest, base, samples=400)
    assert result.verdict == "violation"
    (cause,) = result.explanation.causes
    assert cause.code == "one_sided_value"
    assert "branch on a true count" in cause.message


def test_a_missing_input_is_tried_on_request_explained_and_replayed():
    def payroll(table, rng):
        return {"payroll": np.clip(table.to_numpy(), 0, 100).sum() + rng.laplace(scale=100)}

    staff = pd.DataFrame({"salary": [54.0, 61.0, 38.0]})
    passed = searched(payroll, staff, samples=100)
    assert passed.verdict == "no_violation"
    assert all(words in str(passed) for words in ("were not tried", "runs includes", "does not refute"))

    found = searched(payroll, staff, edge_cases=True)
    assert "survives clipping" in found.explanation.causes[0].message
    assert found.explanation.fields[0].finding.startswith("NaN")
    assert "ε is above 1" in found.summary
    assert "ε > 1 " in str(found)

    with pytest.raises(fdp.MechanismError, match=r"result\.pair\.like\(base\)"):
        fdp.audit_function(payroll, ONE, pairs=[found.pair], samples=100)
    assert (
        fdp.audit_function(payroll, ONE, pairs=[found.pair.like(staff)], samples=100).verdict == "violation"
    )
