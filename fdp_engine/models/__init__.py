"""Frozen values, as they are stored: options, results, errors and neighbours."""
