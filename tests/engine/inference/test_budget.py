import numpy as np
import pytest

from fdp_engine.inference.budget import Budget, OverspentError
from fdp_engine.inference.stopping import block_ends, budgets_at_stop


def test_shares_are_of_the_whole_and_may_not_exceed_it():
    budget = Budget(0.05)
    assert budget.spend([0.5, 0.3]) == pytest.approx([0.025, 0.015])
    (rest,) = budget.divide([0.2])
    assert rest.spend([1.0]) == pytest.approx([0.01])
    for exhausted in (budget, rest):
        with pytest.raises(OverspentError):
            exhausted.spend([0.001])


@pytest.mark.parametrize("shares", [[1.5, -0.5], [np.nan], [0.6, 0.6]])
def test_no_trick_of_signs_gets_more(shares):
    with pytest.raises(OverspentError):
        Budget(0.05).spend(shares)


@pytest.mark.parametrize("most", [2, 25, 1000, 10**6])
def test_the_bands_at_all_possible_stops_fit_one_budget(most):
    ends = block_ends(most)
    assert ends[-1] == most
    assert ends == sorted(set(ends))
    levels = [band.level for end in ends for band in budgets_at_stop(Budget(0.01), ends, end, 2)]
    assert 0.005 < sum(levels) <= 0.01
