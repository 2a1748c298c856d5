"""The default method: choose events on a learning part, and count them exactly on the rest."""

from fdp_engine.inference.bounds import limits_at, perfect_corner
from fdp_engine.learning.fitting import learn, learning_size, output_width, warn_of_unique_categories
from fdp_engine.methods.band import MAIN_SHARE, Band
from fdp_engine.methods.task import Findings, Task
from fdp_engine.outputs.rows import Rows, join
from fdp_engine.sampling.shuffling import Shuffled


def _after(pilot: Rows, fresh: Rows) -> Rows:
    """Without pilots, the rows are not copied."""
    return join([pilot, fresh]) if len(pilot) else fresh


def run_exact(task: Task, samples: Shuffled, pilot: Shuffled) -> Findings:
    """The learning part is `pilot`, and as many of the samples as it takes to fill it."""
    d, d_prime = samples.d, samples.d_prime
    width = output_width(d, d_prime)
    cut, cut_prime = (max(1, learning_size(len(side), width) - len(pilot.d)) for side in (d, d_prime))
    if samples.paired:
        cut = cut_prime = min(cut, cut_prime)

    layout, selection = learn(
        task,
        _after(pilot.d, d[:cut]),
        _after(pilot.d_prime, d_prime[:cut_prime]),
        len(d) + len(d_prime),
        lambda share: task.progress("learning", 0.1 + 0.7 * share),
    )
    warn_of_unique_categories(task, layout)
    band = Band(
        task, layout, selection, (layout.encode(d[cut:]), layout.encode(d_prime[cut_prime:])), task.gamma
    )

    task.progress("estimating", 0.9)
    estimate = band.estimate()
    box, witness = band.decisive(estimate)
    perfect = perfect_corner(band.n, band.n_prime, MAIN_SHARE * task.gamma)
    return Findings(
        used=(len(d), len(d_prime)),
        estimate=estimate,
        corners=band.corners,
        limits=limits_at(*perfect, task.options.delta),
        refuted=band.refutes,
        refutable=bool(task.refuted_by(*perfect).any()),
        box=box,
        witness=witness,
        critical_alpha=band.critical_alpha,
    )
