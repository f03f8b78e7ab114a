"""`tcpa state`: back the stored state up, and move it."""

import click


@click.group("state")
def command() -> None:
    """Back the stored state up, or move it to another partition count."""
