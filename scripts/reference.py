"""Write the tables of docs/settings.md and docs/metrics.md from the declarations: `python scripts/reference.py`."""

from dataclasses import fields
from itertools import groupby
from pathlib import Path

from prometheus_client.metrics import MetricWrapperBase

from streamer.cli.options import flag_of, shown_default
from streamer.service import metrics
from streamer.settings import Settings

DOCS = Path(__file__).parents[1] / "docs"
MARK = "<!-- scripts/reference.py writes what follows. -->\n"
_HEADINGS = {"format": "Log formats", "http": "HTTP"}


def settings_tables() -> str:
    lines = []
    for group, settings in groupby(fields(Settings), lambda setting: setting.metadata["group"]):
        lines += [
            "",
            f"## {_HEADINGS.get(group, group.capitalize())}",
            "",
            "| flag | default | meaning |",
            "|---|---|---|",
        ]
        for setting in settings:
            facts, default = setting.metadata, shown_default(setting)
            text = facts["help"]
            if "choices" in facts:
                text += " One of " + ", ".join(f"`{choice}`" for choice in facts["choices"]) + "."
            if facts.get("secret"):
                text += f" The flag names a file; or set `TCPA_{setting.name.upper()}`."
            lines.append(f"| `{flag_of(setting)}` | {default and f'`{default}`'} | {text} |")
    return "\n".join(lines) + "\n"


def metrics_table() -> str:
    lines = ["", "| metric | type | labels | meaning |", "|---|---|---|---|"]
    for metric in vars(metrics).values():
        if isinstance(metric, MetricWrapperBase):
            [family] = metric.describe()
            name = family.name + "_total" * (family.type == "counter")
            line = f"| `{name}` | {family.type} | {', '.join(metric._labelnames)} | {family.documentation} |"
            lines += [line] * (line not in lines)
    return "\n".join(lines) + "\n"


def pages() -> dict[Path, str]:
    tables = {DOCS / "settings.md": settings_tables(), DOCS / "metrics.md": metrics_table()}
    return {path: path.read_text().partition(MARK)[0] + MARK + table for path, table in tables.items()}


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text)
