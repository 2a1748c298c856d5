"""The guarantee needs independent runs. These checks notice samples that are not."""

from fdp_engine.dependence.replay import ReplayGuard

__all__ = ["ReplayGuard"]
