"""Runs one audit, the same for a worker and for the command line."""
