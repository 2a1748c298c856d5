"""Alembic's entry point. `fdp_migrations.upgrade` supplies the connection."""

from alembic import context

context.configure(connection=context.config.attributes["connection"])
context.run_migrations()
