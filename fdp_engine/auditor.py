"""Audits of samples that are already drawn."""

from typing import Any, Unpack

from fdp_engine.claims import ClaimLike
from fdp_engine.methods.dispatch import run_method
from fdp_engine.methods.preparation import checked_rows, prepare
from fdp_engine.models.options import Method, Tuning
from fdp_engine.models.results import AuditResult
from fdp_engine.models.values import Outputs, ProgressCallback
from fdp_engine.outputs.precision import precision_warnings
from fdp_engine.paper.density import DensityEstimator
from fdp_engine.reporting.result import report
from fdp_engine.sampling.source import ArraySource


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
    symmetrize: bool = False,
    density: DensityEstimator | None = None,
    classifier: Any = None,
    progress: ProgressCallback | None = None,
    **tuning: Unpack[Tuning],
) -> AuditResult:
    """Checks a claim against a mechanism's outputs on two neighbouring datasets, D and D′.

    If the claim holds and the runs are independent, the verdict is `violation` with probability at most
    `gamma`.

    Args:
        d: The outputs on D, one for each run: an array, a table or a list.
        d_prime: The outputs on D′. There may be more or fewer of them.
        claim: A claim, its JSON form, or text such as `"dp:epsilon=1"`. Without one there is no verdict.
        method: `exact`, `sequential` (which stops once it has refuted the claim) or the paper's `baybox`.
        gamma: The largest probability with which a true claim is called a violation.
        seed: The same samples and seed give the same result. Unset, one is drawn and reported.
        delta: The δ at which the result states its values of ε.
        paired: Whether row i of both sides came from one seed. Unset, any sign of that is allowed for.
        float_bits: Also look at the bit pattern of each float.
        symmetrize: Report the symmetric hull of the estimated curve. It has no bearing on the verdict.
        density: A density estimator to use in place of the built-in scorers.
        classifier: A scikit-learn classifier to use in place of the built-in scorers.
        progress: Called with a stage's name and the share that is done. An exception ends the audit.
        **tuning: `h`, `eta_max`, `n1`, `n2`, `k` and `bandwidth`, as described in `Options`.

    Raises:
        InputError: The samples, the claim or a keyword can't be audited as given.
    """
    task = prepare(
        claim,
        method=method,
        gamma=gamma,
        seed=seed,
        delta=delta,
        paired=paired,
        float_bits=float_bits,
        symmetrize=symmetrize,
        density=density,
        classifier=classifier,
        progress=progress,
        **tuning,
    )
    sides = checked_rows(d, "d"), checked_rows(d_prime, "d_prime")
    task.progress("checking", 0.0)
    source = ArraySource(*sides, paired=task.options.paired, rng=task.rng)
    task.warn(precision_warnings(*source.rows()))
    return report(task, run_method(task, source))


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
        symmetrize=symmetrize,
        density=density,
        classifier=classifier,
        progress=progress,
        **tuning,
    )
