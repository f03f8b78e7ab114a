"""`tcpa demo`: the whole service on this machine, with nothing else installed."""

import contextlib
import signal

import click


@click.command("demo")
@click.option(
    "--seconds",
    type=click.FloatRange(1),
    default=30,
    show_default=True,
    help="How long the market runs after its past days.",
)
@click.option(
    "--http-port",
    type=click.IntRange(0, 65_535),
    default=0,
    help="Port of the worker's page.  [default: a free one]",
)
def command(seconds: float, http_port: int) -> None:
    """Watch recommendations follow a simulated market through a price shift.

    It runs an embedded broker, a simulated exchange and a real worker, on loopback. Five past days are played first,
    so that the worker's page has results to show. It needs no Docker or Java, and leaves nothing behind.
    """
    from streamer.tools.demo import run_demo

    for number in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.default_int_handler)
    with contextlib.suppress(KeyboardInterrupt):
        run_demo(seconds, http_port)
