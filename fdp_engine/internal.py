"""What the service and the command need from the engine beyond its public names. It may change."""

from fdp_engine import recording, wording
from fdp_engine.calling.serving import as_batch_function
from fdp_engine.canaries.inputs import CanaryId, checked_canaries, identified_scores
from fdp_engine.canaries.settings import CanarySettings, canary_settings
from fdp_engine.claims import ClaimLike, notation
from fdp_engine.inference.bounds import epsilon_lower, rounded_down
from fdp_engine.live import audit_callable, audit_sampler, planned_runs
from fdp_engine.methods.baybox import part_sizes
from fdp_engine.models.canaries import Adjacency, CanaryFindings, CanaryReach, Guesses, Higher
from fdp_engine.models.options import Gamma
from fdp_engine.models.results import Caveat, Curves, Verdict
from fdp_engine.models.values import Bools, Floats, Ints, Outputs, ProgressCallback, Value
from fdp_engine.neighbours.candidates import MAX_PAIRS
from fdp_engine.neighbours.datasets import dataset_key, quoted
from fdp_engine.outputs import MAX_WIDTH
from fdp_engine.outputs.hashing import hash_rows
from fdp_engine.outputs.rows import EXACT_INTEGERS, Rows, as_rows, as_values, columns_of, named_rows
from fdp_engine.recording import printed
from fdp_engine.reporting import account, comparison, plots
from fdp_engine.sampling.replay import ReplayGuard
from fdp_engine.version import VERSION

__all__ = [
    "EXACT_INTEGERS",
    "MAX_PAIRS",
    "MAX_WIDTH",
    "VERSION",
    "Adjacency",
    "Bools",
    "CanaryFindings",
    "CanaryId",
    "CanaryReach",
    "CanarySettings",
    "Caveat",
    "ClaimLike",
    "Curves",
    "Floats",
    "Gamma",
    "Guesses",
    "Higher",
    "Ints",
    "Outputs",
    "ProgressCallback",
    "ReplayGuard",
    "Rows",
    "Value",
    "Verdict",
    "account",
    "as_batch_function",
    "as_rows",
    "as_values",
    "audit_callable",
    "audit_sampler",
    "canary_settings",
    "checked_canaries",
    "columns_of",
    "comparison",
    "dataset_key",
    "epsilon_lower",
    "hash_rows",
    "identified_scores",
    "named_rows",
    "notation",
    "part_sizes",
    "planned_runs",
    "plots",
    "printed",
    "quoted",
    "recording",
    "rounded_down",
    "wording",
]
