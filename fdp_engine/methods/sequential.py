"""The sequential method: bet on each block of pairs, then learn from it, and stop once the claim is refuted.

The wealth and the bands draw on one budget, so the verdict, the bounds and the band hold together.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from fdp_engine.claims import BaseClaim, DPClaim, GaussianClaim
from fdp_engine.inference.betting import Wealth, allowance, payoffs
from fdp_engine.inference.bounds import MOST_SAMPLES, limits_at, perfect_corner
from fdp_engine.inference.budget import SEQUENTIAL_BANDS, WEALTH, Budget
from fdp_engine.inference.split import Blocks, Checkpoint, CountingRows
from fdp_engine.inference.stopping import block_ends, budgets_at_stop
from fdp_engine.learning.fitting import most_to_learn, output_width, unique_category_warnings
from fdp_engine.learning.projections import Direct, column
from fdp_engine.learning.selection import Choice, Selection
from fdp_engine.learning.stakes import StakeSizer
from fdp_engine.learning.thresholds import Thresholds
from fdp_engine.methods.events import CountedEvents
from fdp_engine.methods.task import Findings, Task
from fdp_engine.models.evidence import Evidence
from fdp_engine.outputs.layout import Layout
from fdp_engine.outputs.rows import Rows
from fdp_engine.sampling.source import OutOfTimeError

_THRESHOLD_STEP = 0.2  # Between bets, in ranks on the normal scale. Finer steps cost time in every block.
_MOST_SCORES = 500_000  # Per side, to size the bets by. More would cost time and change no stake.
_LARGEST_BOUND = 20.0  # On μ and on ε.
_BISECTIONS = 24


@dataclass
class _Stage:
    """Scorers fitted to the pairs before `start`, with the scores of all pairs so far."""

    start: Checkpoint
    layout: Layout
    selection: Selection
    choices: list[Choice]

    @classmethod
    def fit(cls, task: Task, blocks: Blocks) -> "_Stage":
        rows, start = blocks.checkpoint()
        layout, selection = task.trainer.learn(rows[-most_to_learn(output_width(rows)) :], 2 * blocks.most)
        choices, own = selection.choices, task.trainer.own
        if len(layout.schema.number_names) == 1 and own.density is own.classifier is None:
            plain = [Direct(column(layout.schema, 0), sign) for sign in (1, -1)]
            choices = [choice for choice in choices if not isinstance(choice.scorer, Direct)]
            choices += [Choice(scorer, scorer(layout.d), scorer(layout.d_prime)) for scorer in plain]
        return cls(start, layout, selection, choices)

    def play(self, fresh: CountingRows[Rows], sizer: StakeSizer, wealth: Wealth) -> None:
        bets = sizer.bets(
            [Thresholds.of(one.scores, one.scores_prime, step=_THRESHOLD_STEP) for one in self.choices],
            worst_pairing=not wealth.trusts_pairs,
        )
        scorers = [one.scorer for one in self.choices]
        scores, scores_prime = wealth.bet(bets, scorers, fresh.encoded(self.layout.encode))
        self.choices = [
            Choice(
                one.scorer,
                np.append(one.scores, x)[-_MOST_SCORES:],
                np.append(one.scores_prime, y)[-_MOST_SCORES:],
            )
            for one, x, y in zip(self.choices, scores, scores_prime, strict=True)
        ]


def run_sequential(task: Task, blocks: Blocks, budget: Budget) -> Findings:
    assert task.claim
    for_wealth, for_bands = budget.divide([WEALTH, SEQUENTIAL_BANDS])
    sizer, wealth, ends = StakeSizer(task.claim), Wealth(task.claim, for_wealth), block_ends(blocks.most)
    stages = _bet_until_stop(task, blocks, ends, sizer, wealth)

    used = blocks.drawn
    counted = [
        CountedEvents(task, stage.layout, stage.selection, blocks.since(stage.start), share)
        for stage, share in zip(stages, budgets_at_stop(for_bands, ends, used, len(stages)), strict=True)
    ]
    task.warn(unique_category_warnings(stages[-1].layout))
    band_refutes = any(events.refutes for events in counted)
    refuted = wealth.refutes or band_refutes
    shown = max(counted, key=lambda one: (one.refutes, one.margins().max())) if refuted else counted[0]
    estimate = shown.estimate()
    box, witness, evidence = shown.decisive(estimate)
    alpha, beta = (
        np.concatenate(parts) for parts in zip(*(one.band.corners for one in counted), strict=True)
    )
    claim, delta = task.claim, task.options.delta
    if wealth.refutes:
        evidence = Evidence(decided_by="e_value")
    limits = limits_at(*perfect_corner(used, used, task.gamma), delta)
    refutable = refuted or _pairs_to_win(claim, sizer, ends[: ends.index(used) + 1], wealth) is not None
    if not refutable:
        needed = _pairs_to_win(claim, sizer, block_ends(MOST_SAMPLES), wealth)
        limits = limits.model_copy(update={"samples_needed": needed})

    def epsilon_at(delta: float) -> float:
        return _strongest_refuted(wealth, lambda epsilon: DPClaim(epsilon=epsilon, delta=delta))

    return Findings(
        used=(used, used),
        estimate=estimate,
        corners=(alpha, beta),
        limits=limits,
        refuted=refuted,
        refutable=refutable,
        box=box,
        witness=witness,
        critical_alpha=shown.critical_alpha,
        # Each term has its share of γ as its largest mean under the claim, so the sum is an e-value.
        e_value=_e_value(wealth) + band_refutes / task.gamma,
        further_bounds=(_strongest_refuted(wealth, lambda mu: GaussianClaim(mu=mu)), epsilon_at(delta)),
        epsilon_at_claim=epsilon_at(claim.delta) if isinstance(claim, DPClaim) else 0.0,
        evidence=evidence,
    )


def _bet_until_stop(
    task: Task, blocks: Blocks, ends: list[int], sizer: StakeSizer, wealth: Wealth
) -> list[_Stage]:
    """Returns the last two stages. Which they are depends on the place of the stop alone."""

    def check_pairs() -> None:
        if wealth.trusts_pairs and not blocks.pairs_are_independent():
            wealth.distrust_pairs()

    blocks.next(ends[0])
    stages: list[_Stage] = []
    for start, end in pairwise(ends):
        task.progress("betting", 0.95 * start / blocks.most)
        refitted = stages
        # Scorers are costly, so they are refitted at each doubling, and no more once half is spent.
        if not stages or 2 * stages[-1].start.drawn <= start <= blocks.most / 2:
            refitted = [*stages[-1:], _Stage.fit(task, blocks)]
            check_pairs()
        try:
            fresh = blocks.next(end - start)
        except OutOfTimeError:
            if not stages:
                raise
            break
        stages = refitted
        stages[-1].play(fresh, sizer, wealth)
        if wealth.refutes:
            check_pairs()
        task.on_evidence(_e_value(wealth))
        if wealth.refutes:
            break
    if not wealth.refutes:
        check_pairs()
    return stages


def _e_value(wealth: Wealth) -> float:
    return WEALTH * float(np.exp(min(wealth.log_value, np.log(np.finfo(float).max))))


def _pairs_to_win(claim: BaseClaim, sizer: StakeSizer, ends: list[int], wealth: Wealth) -> int | None:
    """How many pairs the same strategy takes on outputs that are always 0 on D and 1 on D′, if it wins."""
    log_wealth = 0.0
    for start, end in pairwise(ends):
        bets = sizer.bets([Thresholds(np.array([0.5]), np.array([0]), np.array([start]), start, start)])
        gain, loss = payoffs(bets, allowance(claim, bets.eta), [np.zeros(1)], [np.ones(1)])
        growth = float(np.log(gain[0] - loss[0]))
        if log_wealth + (end - start) * growth >= wealth.log_goal:
            return start + int(np.ceil((wealth.log_goal - log_wealth) / growth))
        log_wealth += (end - start) * growth
    return None


def _strongest_refuted(wealth: Wealth, family: Callable[[float], BaseClaim]) -> float:
    """The largest parameter whose claim the same bets refute. The wealth falls as the claim weakens."""
    low, high = 0.0, _LARGEST_BOUND
    if wealth.also_refutes(family(low)):
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            low, high = (middle, high) if wealth.also_refutes(family(middle)) else (low, middle)
    return low
