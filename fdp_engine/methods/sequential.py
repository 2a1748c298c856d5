"""The sequential method: bet on each pair, then learn from it, and stop when the wealth reaches 1/γ.

Nine tenths of γ go to the wealth (Ville's inequality) and one tenth to the boxes, so the verdict, the
bounds and the band hold together.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from fdp_engine.claims import parse_claim
from fdp_engine.inference.bounds import limits_at, perfect_corner
from fdp_engine.learning.fitting import learn, most_to_learn, output_width, warn_of_unique_categories
from fdp_engine.learning.projections import Direct, column
from fdp_engine.learning.selection import Choice, Selection
from fdp_engine.learning.thresholds import Thresholds
from fdp_engine.methods.band import Band
from fdp_engine.methods.bets import Bookmaker, Ledger
from fdp_engine.methods.task import Findings, Task
from fdp_engine.outputs.layout import Layout
from fdp_engine.outputs.rows import Rows, join

Draw = Callable[[int], tuple[Rows, Rows]]
"""Gives so many fresh outputs of each side."""

_FIRST_BLOCK = 10
_WEALTH_SHARE = 0.9
_BOX_SHARE = 0.099  # The last thousandth of γ covers the recognition of paired rows.
_STEP = 0.2
_MOST_SCORES = 500_000


def block_ends(budget: int) -> list[int]:
    """Each block adds a tenth. They depend on the budget alone, which the boxes' union bound needs."""
    ends = [min(_FIRST_BLOCK, budget // 2)]
    while ends[-1] < budget:
        ends.append(min(ends[-1] + max(_FIRST_BLOCK, ends[-1] // 10), budget))
    return ends


@dataclass
class _Stage:
    """Scorers fitted to the first `start` pairs, and their scores since."""

    start: int
    layout: Layout
    selection: Selection
    choices: list[Choice]

    @classmethod
    def fit(cls, task: Task, d: Rows, d_prime: Rows, budget: int) -> "_Stage":
        recent = slice(-most_to_learn(output_width(d, d_prime)), None)
        layout, selection = learn(task, d[recent], d_prime[recent], 2 * budget)
        choices = selection.choices
        if len(layout.schema.number_names) == 1 and task.own.density is task.own.classifier is None:
            plain = [Direct(column(layout.schema, 0), sign) for sign in (1, -1)]
            choices = [choice for choice in choices if not isinstance(choice.scorer, Direct)]
            choices += [Choice(scorer, scorer(layout.d), scorer(layout.d_prime)) for scorer in plain]
        return cls(len(d), layout, selection, choices)

    def play(self, d: Rows, d_prime: Rows, bookmaker: Bookmaker, ledger: Ledger, log_goal: float) -> bool:
        bets = bookmaker.place(
            [Thresholds.of(one.scores, one.scores_prime, step=_STEP) for one in self.choices]
        )
        sides = self.layout.encode(d), self.layout.encode(d_prime)
        scores, scores_prime = ([one.scorer(side) for one in self.choices] for side in sides)
        self.choices = [
            Choice(
                one.scorer,
                np.append(one.scores, x)[-_MOST_SCORES:],
                np.append(one.scores_prime, y)[-_MOST_SCORES:],
            )
            for one, x, y in zip(self.choices, scores, scores_prime, strict=True)
        ]
        return ledger.settle(bets, bets.factors(scores, scores_prime), log_goal)


def run_sequential(task: Task, draw: Draw, budget: int) -> Findings:
    assert task.claim
    bookmaker, ledger, log_goal = Bookmaker(task.claim), Ledger(_WEALTH_SHARE), -float(np.log(task.gamma))
    ends = block_ends(budget)
    blocks = [draw(ends[0])]
    stages: list[_Stage] = []
    used, won = ends[0], False

    def history() -> tuple[Rows, Rows]:
        blocks[:] = [(join([block[0] for block in blocks]), join([block[1] for block in blocks]))]
        return blocks[0]

    for end in ends[1:]:
        task.progress("betting", 0.95 * used / budget)
        # Scorers are costly, so they are refitted at each doubling, and no more once half is spent.
        if not stages or 2 * stages[-1].start <= used <= budget / 2:
            stages = [*stages[-1:], _Stage.fit(task, *history(), budget)]
        blocks.append(draw(end - used))
        used = end
        if won := stages[-1].play(*blocks[-1], bookmaker, ledger, log_goal):
            break

    # A union bound over the last two stages and every block at which the audit could have ended.
    gamma = task.gamma * _BOX_SHARE / (2 if used == budget else 2 * len(ends)) / len(stages)
    d, d_prime = history()
    bands = [
        Band(
            task,
            s.layout,
            s.selection,
            (s.layout.encode(d[s.start :]), s.layout.encode(d_prime[s.start :])),
            gamma,
        )
        for s in stages
    ]
    warn_of_unique_categories(task, stages[-1].layout)
    boxed = any(band.refutes for band in bands)
    shown = max(bands, key=lambda band: (band.refutes, band.margins().max())) if won or boxed else bands[0]
    estimate = shown.estimate()
    box, witness = shown.decisive(estimate)
    return Findings(
        used=(used, used),
        estimate=estimate,
        corners=(
            np.concatenate([b.corners[0] for b in bands]),
            np.concatenate([b.corners[1] for b in bands]),
        ),
        limits=limits_at(*perfect_corner(used, used, task.gamma), task.options.delta),
        refuted=won or boxed,
        refutable=won or _separation_wins(bookmaker, ends, log_goal),
        box=box,
        witness=witness,
        critical_alpha=shown.critical_alpha,
        # A box below the claim has probability γ/10 at most, so paying 1/γ for it leaves an e-value.
        e_value=float(np.exp(ledger.log_wealth)) + boxed / task.gamma,
        further_bounds=(
            _strongest_refuted(ledger, log_goal, lambda mu: {"type": "gdp", "mu": mu}),
            _strongest_refuted(
                ledger,
                log_goal,
                lambda epsilon: {"type": "dp", "epsilon": epsilon, "delta": task.options.delta},
            ),
        ),
    )


def _separation_wins(bookmaker: Bookmaker, ends: list[int], log_goal: float) -> bool:
    """Plays the same strategy on outputs that are always 0 on D and 1 on D′."""
    log_wealth = np.log(_WEALTH_SHARE)
    for start, end in pairwise(ends):
        bets = bookmaker.place([Thresholds(np.array([0.5]), np.array([0]), np.array([start]), start, start)])
        log_wealth += (end - start) * np.log(bets.factors([np.zeros(1)], [np.ones(1)])[0])
        if log_wealth >= log_goal:
            return True
    return False


def _strongest_refuted(
    ledger: Ledger, log_goal: float, family: Callable[[float], dict[str, object]]
) -> float:
    """The largest parameter whose claim the same bets refute. The wealth falls as the claim weakens."""

    def refuted(parameter: float) -> bool:
        return ledger.log_wealth_against(parse_claim(family(parameter))) >= log_goal

    low, high = 0.0, 20.0
    if refuted(low):
        for _ in range(24):
            middle = (low + high) / 2
            low, high = (middle, high) if refuted(middle) else (low, middle)
    return low
