"""The fdp-audit command."""
