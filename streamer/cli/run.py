"""`tcpa run`: a worker."""

import click

from streamer.cli.options import settings_options
from streamer.settings import Settings


@click.command("run")
@settings_options("connection", "topics", "model", "format", "columns", "worker", "http", "logging")
def command(settings: Settings) -> None:
    """Run a worker until SIGTERM or Ctrl-C.

    It reads auctions, goals and outcomes from Kafka, and publishes recommendations. More workers with the same
    --app-id, each with its own --data-dir, share the load.

    \b
      tcpa run --broker 127.0.0.1:9092 --data-dir /var/lib/tcpa
    """
    from streamer.service.run import run_worker

    run_worker(settings)
