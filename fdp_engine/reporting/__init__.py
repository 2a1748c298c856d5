"""Turns a method's findings into the result and its words."""
