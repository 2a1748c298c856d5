"""Audits of samples that are already drawn."""

from functools import partial
from typing import Any, Unpack

import numpy as np

from fdp_engine.claims import ClaimLike
from fdp_engine.methods.dispatch import run_method
from fdp_engine.methods.preparation import checked_rows, prepare
from fdp_engine.methods.task import Findings, Task
from fdp_engine.models.options import Method, Tuning
from fdp_engine.models.results import AuditResult
from fdp_engine.models.values import Outputs, ProgressCallback
from fdp_engine.outputs.frames import is_frame
from fdp_engine.outputs.notes import what_was_read
from fdp_engine.outputs.rows import Rows
from fdp_engine.paper.density import DensityEstimator
from fdp_engine.recording.caveats import with_caveat
from fdp_engine.recording.comparing import comparable
from fdp_engine.reporting.result import report
from fdp_engine.reporting.summary import summarise
from fdp_engine.sampling.source import ArraySource

_ONLY_ONCE_CHANGED = (
    "This result is for the samples as they were given. They refuted the claim only once they were made "
    "comparable, which proves nothing. Record both sides alike, and audit fresh samples."
)


def audit(
    d: Outputs,
    d_prime: Outputs,
    claim: ClaimLike | None = None,
    *,
    method: Method = "exact",
    gamma: float = 0.05,
    seed: int | None = None,
    delta: float = 1e-5,
    paired: bool | None = None,
    float_bits: bool = False,
    keep_columns: bool = False,
    keep_spelling: bool = False,
    keep_padding: bool = False,
    symmetrize: bool = False,
    density: DensityEstimator | None = None,
    classifier: Any = None,
    progress: ProgressCallback | None = None,
    **tuning: Unpack[Tuning],
) -> AuditResult:
    """Checks a claim against a mechanism's outputs on two neighbouring datasets, D and D′.

    If the claim holds and the runs are independent, the verdict is `violation` with probability at most
    `gamma`. The sides are first made comparable: columns are matched by name, and a warning tells of any
    other change. If the way they were recorded could still explain a violation, the result has a `caveat`.

    Args:
        d: The outputs on D, one for each run: an array, a table or a list.
        d_prime: The outputs on D′. There may be more or fewer of them.
        claim: A claim, its JSON form, or text such as `"dp:epsilon=1"`. Without one there is no verdict.
        method: `exact`, `sequential` (which stops once it has refuted the claim) or the paper's `baybox`.
        gamma: The largest probability with which a true claim is called a violation.
        seed: The same samples and seed give the same result. Unset, one is drawn and reported.
        delta: The δ at which the result states its values of ε.
        paired: Whether row i of both sides came from one seed. Unset, any sign of that is allowed for.
        float_bits: Also look at the bit pattern of each float, and leave the sides' precision as it is.
        keep_columns: Also audit columns that look like row numbers, seeds, times or labels.
        keep_spelling: Tell apart two spellings of one value, such as None and NaN, or `red` and `Red`.
        keep_padding: Count missing outputs at the end of a side, which otherwise are taken for padding.
        symmetrize: Report the symmetric hull of the estimated curve. It has no bearing on the verdict.
        density: A density estimator to use in place of the built-in scorers.
        classifier: A scikit-learn classifier to use in place of the built-in scorers.
        progress: Called with a stage's name and the share that is done. An exception ends the audit.
        **tuning: `h`, `eta_max`, `n1`, `n2`, `k` and `bandwidth`, as described in `Options`.

    Raises:
        InputError: The samples, the claim or a keyword can't be audited as given.
    """
    start = partial(
        prepare,
        claim,
        method=method,
        gamma=gamma,
        delta=delta,
        paired=paired,
        float_bits=float_bits,
        keep_columns=keep_columns,
        keep_spelling=keep_spelling,
        keep_padding=keep_padding,
        symmetrize=symmetrize,
        density=density,
        classifier=classifier,
        **tuning,
    )
    task = start(seed=seed, progress=progress)
    given = checked_rows(d, "d"), checked_rows(d_prime, "d_prime")
    task.progress("checking", 0.0)
    task.notes.extend(what_was_read(given[0]))
    sides = comparable(*given, task.options, keyed=not (_is_table(d) or _is_table(d_prime)))
    task.warn(sides.warnings)
    found = _findings(task, sides.d, sides.d_prime)
    if not found.refuted:
        return report(task, found)

    def restarted() -> Task:
        return start(seed=task.seed, progress=lambda _, share: task.progress("checking", share))

    # Changes that the values led to were chosen on the very rows that are then counted. So that this cannot
    # raise the chance of a false alarm, the samples must also refute the claim as they were given.
    if sides.changed_by_values and not (as_given := _findings(second := restarted(), *given)).refuted:
        second.notes.extend(task.notes)
        second.warnings.append(_ONLY_ONCE_CHANGED)
        second.warn(sides.warnings)
        return report(second, as_given)
    result = with_caveat(
        report(task, found), sides.columns, task.options, lambda *rest: _findings(restarted(), *rest)
    )
    return result.model_copy(update={"summary": summarise(result)}) if result.caveat else result


def _is_table(outputs: Any) -> bool:
    return is_frame(outputs) or (isinstance(outputs, np.ndarray) and bool(outputs.dtype.names))


def _findings(task: Task, d: Rows, d_prime: Rows) -> Findings:
    return run_method(task, ArraySource(d, d_prime, paired=task.options.paired, rng=task.rng))


def estimate(
    d: Outputs,
    d_prime: Outputs,
    *,
    method: Method = "exact",
    gamma: float = 0.05,
    seed: int | None = None,
    delta: float = 1e-5,
    paired: bool | None = None,
    float_bits: bool = False,
    keep_columns: bool = False,
    keep_spelling: bool = False,
    keep_padding: bool = False,
    symmetrize: bool = False,
    density: DensityEstimator | None = None,
    classifier: Any = None,
    progress: ProgressCallback | None = None,
    **tuning: Unpack[Tuning],
) -> AuditResult:
    """The trade-off curve and the bounds on it, with no verdict.

    The arguments and errors are those of `audit`. The bounds hold with probability 1 − `gamma`.
    """
    return audit(
        d,
        d_prime,
        method=method,
        gamma=gamma,
        seed=seed,
        delta=delta,
        paired=paired,
        float_bits=float_bits,
        keep_columns=keep_columns,
        keep_spelling=keep_spelling,
        keep_padding=keep_padding,
        symmetrize=symmetrize,
        density=density,
        classifier=classifier,
        progress=progress,
        **tuning,
    )
