"""Calls a user's function: tells its form, runs it in one process or several, and keeps what it returns."""
