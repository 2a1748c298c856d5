"""Imported by the embedded pool's fork server, so that its children start with the engine loaded."""

import fdp_worker.slot  # noqa: F401
from fdp_engine import warm_up

warm_up()
