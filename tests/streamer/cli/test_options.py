from dataclasses import replace
from pathlib import Path
from typing import get_args

import click
import pytest
from click.testing import CliRunner

from streamer.cli import main
from streamer.cli.options import settings_options
from streamer.errors import UserError
from streamer.settings import Group, Settings


@click.command()
@settings_options(*get_args(Group))
def probe(settings):
    return settings


def settings_of(*arguments):
    return probe.main(list(map(str, arguments)), standalone_mode=False)


def test_the_flags_defaults_are_the_settings_defaults():
    assert settings_of() == Settings()


def test_a_flag_beats_the_environment_which_beats_the_file(tmp_path, monkeypatch):
    config = tmp_path / "tcpa.toml"
    config.write_text(
        'app-id = "file"\nbroker = "file:1"\nhttp_port = 1\nhalf-life = "none"\ncreate-topics = false'
    )
    monkeypatch.setenv("TCPA_BROKER", "environment:1")
    monkeypatch.setenv("TCPA_HTTP_PORT", "2")
    expected = replace(
        Settings(), app_id="file", broker="environment:1", http_port=3, half_life=None, create_topics=False
    )
    assert settings_of("--config", config, "--http-port", 3) == expected


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_as_windows_saves_it_reads_the_same(tmp_path, encoding):
    config = tmp_path / "tcpa.toml"
    config.write_bytes(
        'auction-topic = ["a", "b"]\r\ndata-dir = "é"\r\n[exchange-rate]\r\nEUR = 1.08\r\n'.encode(encoding)
    )
    settings = settings_of("--config", config)
    assert (settings.auction_topic, settings.data_dir, settings.exchange_rate) == (
        ("a", "b"),
        Path("é"),
        (("EUR", 1.08),),
    )


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("half_live = 1", "did you mean half_life"),
        ("broker = [1]", "one value"),
        ("broker =", "not valid TOML"),
    ],
)
def test_a_wrong_file_is_refused_with_its_cause(tmp_path, text, cause):
    (tmp_path / "tcpa.toml").write_text(text)
    with pytest.raises(UserError, match=cause):
        settings_of("--config", tmp_path / "tcpa.toml")


def test_a_secret_comes_from_a_file_or_the_environment_and_is_never_shown(tmp_path, monkeypatch):
    (tmp_path / "token").write_text("from-file\n")
    monkeypatch.setenv("TCPA_SASL_PASSWORD", "from-environment")
    settings = settings_of("--http-token-file", tmp_path / "token")
    assert (settings.http_token, settings.sasl_password) == ("from-file", "from-environment")
    assert "from-" not in repr(settings)


@pytest.mark.parametrize("name", main.list_commands(None))
def test_every_command_has_help(name):
    result = CliRunner().invoke(main, [name, "--help"])
    assert result.exit_code == 0
    assert len(result.stdout.split("Options:")[0].split()) > 8
