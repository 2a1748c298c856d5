import numpy as np
import pytest

from fdp_engine.inference.band import Band
from fdp_engine.inference.budget import Budget
from fdp_engine.inference.split import Blocks, CountingRows, LearningRows, Split
from fdp_engine.methods.preparation import prepare

D, D_PRIME = np.arange(10), np.arange(100, 120)


def test_a_cut_gives_each_row_to_one_part_and_pilots_to_learning():
    pilots = LearningRows(np.array([-1]), np.array([-2]))
    learning, counting = Split(D, D_PRIME, paired=False, looks_independent=True, pilots=pilots).cut(3, 5)
    assert (learning.d.tolist(), counting.d.tolist()) == ([-1, 0, 1, 2], [*range(3, 10)])
    assert (learning.d_prime.tolist(), counting.d_prime.tolist()) == (
        [-2, *range(100, 105)],
        [*range(105, 120)],
    )


def test_paired_sides_are_cut_alike():
    _, counting = Split(D, D_PRIME, paired=True, looks_independent=False).cut(3, 5)
    assert (counting.d[0], counting.d_prime[0]) == (3, 103)


def test_the_first_rows_are_never_counted_and_nothing_is_cut_twice():
    split = Split(D, D_PRIME, paired=False, looks_independent=True)
    _, counting = split.cut(-4, 0)
    assert split.first_rows().d[0] not in counting.d
    assert split.first_rows().d_prime[0] not in counting.d_prime
    with pytest.raises(RuntimeError):
        split.cut(1, 1)


def test_blocks_count_only_what_came_after_the_checkpoint():
    blocks = Blocks(lambda n: (D[blocks.drawn :][:n], D_PRIME[blocks.drawn :][:n]), 10, lambda: True)
    blocks.next(4)
    learning, checkpoint = blocks.checkpoint()
    blocks.next(2)
    blocks.next(3)
    assert (learning.d.tolist(), blocks.since(checkpoint).d.tolist()) == ([0, 1, 2, 3], [4, 5, 6, 7, 8])


def test_learning_and_inference_refuse_each_others_rows():
    with pytest.raises(TypeError, match="expected LearningRows"):
        prepare(None).trainer.learn(CountingRows(D, D_PRIME), 30)
    with pytest.raises(TypeError, match="expected CountingRows"):
        Band([], LearningRows(D, D_PRIME), Budget(0.05))
