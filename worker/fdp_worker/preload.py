"""Importing this loads what jobs need, so that processes forked afterwards start warm."""

from importlib import import_module

from fdp_services.loading import loading
from fdp_worker.allocator import keep_freed_memory

keep_freed_memory()
with loading():
    import fdp_engine

    fdp_engine.warm_up()
    for _module in (
        "fdp_worker.slot",
        "fdp_services.submissions",
        "fdp_services.outbound.mechanism.sampler",
    ):
        import_module(_module)
