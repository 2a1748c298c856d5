"""Calls to other hosts: the address policy, the connection, mechanisms and webhooks."""
