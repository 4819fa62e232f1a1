"""Alembic's entry point. `windbid.history.migrations` passes in the connection and owns the transaction."""

from alembic import context

context.configure(connection=context.config.attributes["connection"], transactional_ddl=True)
context.run_migrations()
