"""Runs audit jobs, in the embedded pool or under Celery."""
