"""One event is one line, whatever text it holds."""

import json
import logging

import pytest

from streamer.logs import configure_logging

HOSTILE = "x\n2026-01-01T00:00:00Z ERROR forged\r\x1b[2J\x85\u2028"
log = logging.getLogger("streamer.test")


@pytest.fixture(autouse=True)
def _logging_as_it_was():
    loggers = [logging.getLogger(name) for name in ("", "streamer", "streamer.service.runtime")]
    levels, handlers = [logger.level for logger in loggers], logging.root.handlers[:]
    logging.root.handlers = []
    yield
    logging.captureWarnings(False)
    logging.root.handlers = handlers
    for logger, level in zip(loggers, levels, strict=True):
        logger.setLevel(level)


def test_users_text_cannot_forge_a_line_or_steer_a_terminal(capsys):
    configure_logging("info", as_json=False)
    log.warning("campaign %s", HOSTILE)
    [line] = capsys.readouterr().err.splitlines()
    assert line.isprintable() and r"campaign x\n2026" in line


def test_no_line_of_a_traceback_passes_for_an_event(capsys):
    configure_logging("info", as_json=False)
    log.error("failed", exc_info=ValueError(HOSTILE))
    _, *rest = capsys.readouterr().err.splitlines()
    assert rest and all(line.startswith("    ") and line.isprintable() for line in rest)


def test_a_json_event_is_one_line_and_keeps_its_text(capsys):
    configure_logging("info", as_json=True)
    log.error("%s", HOSTILE, exc_info=ValueError("cause"))
    [event] = map(json.loads, capsys.readouterr().err.splitlines())
    assert (event["level"], event["message"], event["traceback"]) == ("error", HOSTILE, "ValueError: cause")


def test_debug_leaves_out_the_libraries_requests(capsys):
    configure_logging("debug", as_json=False)
    for name in (
        "aiokafka.conn",
        "faust.transport",
        "streamer.service.runtime.consumer",
        "streamer.service.worker",
    ):
        logging.getLogger(name).debug("request")
    [line] = capsys.readouterr().err.splitlines()
    assert "streamer.service.worker" in line


def test_a_librarys_repeated_complaint_is_logged_once_and_ours_every_time(capsys):
    configure_logging("info", as_json=False)
    for logger in (logging.getLogger("aiokafka.conn"), log):
        for _ in range(5):
            logger.error("no connection")
    names = [line.split()[2] for line in capsys.readouterr().err.splitlines()]
    assert names == ["aiokafka.conn:"] + ["streamer.test:"] * 5
