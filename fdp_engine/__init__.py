"""Audits differential-privacy claims from a mechanism's outputs alone."""
