"""What affects power only: scorers, their selection, thresholds and the search for pairs."""
