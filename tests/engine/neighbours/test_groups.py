"""The first pairs step each category's count, from the base's and across the usual thresholds."""

from itertools import islice

import pytest

from fdp_engine.neighbours.difference import describe_rows
from fdp_engine.neighbours.relations import Neighbours, candidates_of

PRIORITIES = ["urgent", "urgent", "normal", "low", "normal"]
TICKETS = [{"priority": one, "team": team} for one, team in zip(PRIORITIES, "ababa", strict=True)]


def steps(pairs, column, value):
    return {tuple(sorted(sum(row[column] == value for row in d.json) for d in one.datasets)) for one in pairs}


@pytest.mark.parametrize("relation", ["add_remove_record", "replace_record"])
def test_each_count_goes_one_up_and_one_down_early(relation):
    pairs = list(islice(candidates_of(Neighbours(relation=relation, base=TICKETS)), 40))
    for column in ("priority", "team"):
        values = [row[column] for row in TICKETS]
        for value in values:
            n = values.count(value)
            assert {(n - 1, n), (n, n + 1)} <= steps(
                [one for one in pairs if one.d.given or one.d_prime.given], column, value
            )


@pytest.mark.parametrize(("relation", "copies"), [("add_remove_record", 1), ("replace_record", 25)])
def test_each_group_crosses_small_and_round_sizes(relation, copies):
    pairs = list(candidates_of(Neighbours(relation=relation, base=TICKETS * copies)))
    for value in set(PRIORITIES):
        assert {(k, k + 1) for k in (*range(6), 9, 10, 19, 49, 99)} <= steps(pairs, "priority", value)


def test_a_line_names_the_columns_that_vary_and_the_values_of_the_other_rows():
    rows = [{"region": region, "spend": 35} for region in ("east", "north", "east")]
    line = 'D′ adds 3 records with spend = 35, in which region takes 2 values ("east", "north")'
    assert describe_rows([], rows) == line
    neighbours = Neighbours(relation="add_remove_record", base=[{"a": 1.5, "b": 2.5}], low=0, high=9)
    assert any(
        "a = 0, b = 0 in all other rows" in one.difference().replace(".0", "")
        for one in candidates_of(neighbours)
    )
