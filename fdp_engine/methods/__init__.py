"""The three audit methods, and the report that they share."""
