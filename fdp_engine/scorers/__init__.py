"""Scorers rank outputs by how much they point to D′. An event is "the score exceeds a threshold"."""
