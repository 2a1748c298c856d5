"""What the service and the command need from the engine beyond its public names. It may change."""

from fdp_engine.claims import notation
from fdp_engine.inference.bounds import epsilon_lower, rounded_down
from fdp_engine.live import audit_sampler, planned_runs
from fdp_engine.methods.baybox import part_sizes
from fdp_engine.models.neighbours import MAX_PAIRS, dataset_key
from fdp_engine.models.results import Curves, Verdict
from fdp_engine.models.values import Bools, Floats, Ints, Outputs, ProgressCallback, Value
from fdp_engine.outputs import MAX_WIDTH
from fdp_engine.outputs.hashing import hash_rows
from fdp_engine.outputs.rows import EXACT_INTEGERS, as_rows
from fdp_engine.sampling.calls import quoted
from fdp_engine.sampling.replay import ReplayGuard
from fdp_engine.version import VERSION

__all__ = [
    "EXACT_INTEGERS",
    "MAX_PAIRS",
    "MAX_WIDTH",
    "VERSION",
    "Bools",
    "Curves",
    "Floats",
    "Ints",
    "Outputs",
    "ProgressCallback",
    "ReplayGuard",
    "Value",
    "Verdict",
    "as_rows",
    "audit_sampler",
    "dataset_key",
    "epsilon_lower",
    "hash_rows",
    "notation",
    "part_sizes",
    "planned_runs",
    "quoted",
    "rounded_down",
]
