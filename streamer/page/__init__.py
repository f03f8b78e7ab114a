"""The campaign manager's page: served by a worker, or written to one file."""
