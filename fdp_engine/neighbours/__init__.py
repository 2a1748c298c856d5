"""The pairs of datasets that a mechanism is run on: listed by the user, or generated from a base dataset."""
