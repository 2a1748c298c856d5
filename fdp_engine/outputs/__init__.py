"""Turns outputs of any kind into the columns that scorers read."""

from fdp_engine.outputs.values import MAX_WIDTH

__all__ = ["MAX_WIDTH"]
