import json
import re
import shlex
import tomllib
from pathlib import Path

import pytest
from click.testing import CliRunner

from scripts.reference import commands, pages
from streamer.cli import main
from streamer.kafka.embedded import embedded_broker
from tcpa_core import messages, recommendation

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"(?ms)^```{language}\n(.*?)^```", page.read_text())


def test_the_reference_tables_are_those_of_the_declarations():
    for path, text in pages().items():
        assert path.read_text() == text, "run scripts/reference.py"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_every_link_leads_to_a_file_and_a_heading(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings]


def test_the_readme_leads_to_an_index_of_every_page():
    assert "(docs/README.md)" in PAGES[0].read_text()
    index = (DOCS / "README.md").read_text()
    assert [page.name for page in PAGES if f"({page.name})" not in index] == ["README.md"] * 2


def test_every_page_that_the_source_names_exists():
    sources = [path for folder in ("streamer", "tcpa_core") for path in (ROOT / folder).rglob("*.py")]
    named = {name for path in sources for name in re.findall(r"docs/[\w-]+\.md", path.read_text())}
    assert named
    assert [name for name in named if not (ROOT / name).exists()] == []


def test_every_command_line_names_a_command_and_its_own_flags():
    known = dict(commands())
    lines = [line for page in PAGES for block in blocks(page, "sh") for line in block.splitlines()]
    lines += [line for page in PAGES for line in re.findall(r"`(tcpa [^`]*--[^`]*)`", page.read_text())]
    examples = [shlex.split(line, comments=True) for line in lines if line.startswith("tcpa ")]
    assert len(examples) > 30
    for words in examples:
        command = known.get(" ".join(words[:3])) or known[" ".join(words[:2])]
        flags = {"--help"} | {
            flag for option in command.params for flag in option.opts + option.secondary_opts
        }
        assert {word for word in words if word.startswith("--")} <= flags, words


def test_the_goal_commands_work_one_after_another():
    pages = (DOCS / name for name in ("goals.md", "sale.md", "bad-data.md"))
    lines = [line for page in pages for block in blocks(page, "sh") for line in block.splitlines()]
    examples = [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("tcpa goal ")]
    assert len(examples) > 10
    with embedded_broker() as broker:
        for words in examples:
            result = CliRunner().invoke(main, [*words, "--broker", broker])
            assert result.exit_code == 0, (words, result.output)


@pytest.mark.filterwarnings("error::tcpa_core.IgnoredField")
def test_the_example_messages_give_the_python_example_a_recommendation():
    text = "".join(blocks(DOCS / "messages.md", "json") + blocks(DOCS / "bad-data.md", "json"))
    examples = [json.loads(message) for message in re.split(r"\n(?=\{)", text)]
    inputs = {
        "auctions": [message for message in examples if "candidates" in message],
        "outcomes": [message for message in examples if "type" in message],
    }
    [program] = blocks(DOCS / "model.md", "python")
    exec(program, inputs)
    assert inputs["advice"]["evidence"]["auctions"] == 1
    goals = [message for message in examples if message.keys().isdisjoint({"candidates", "type", "bid"})]
    for goal in goals:
        inputs["engine"].set_goal(goal)
    assert inputs["engine"].recommend("shoes").target_roas == 4.0


def test_every_finding_of_a_check_is_listed():
    sources = [
        path for folder in ("tools/check", "formats") for path in (ROOT / "streamer" / folder).rglob("*.py")
    ]
    pattern = r'(?:(?:"error"|"warning"),|\.warn\()\s*"([a-z_]+)",'
    codes = {code for path in sources for code in re.findall(pattern, path.read_text())}
    codes -= {"warning", "unused"}  # a level, and a note that is no finding
    assert len(codes) > 25
    assert [code for code in codes if f"`{code}`" not in (DOCS / "check.md").read_text()] == []


def test_the_version_is_the_same_wherever_it_stands():
    version = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    for name in ("deploy/Dockerfile", "deploy/kubernetes/kustomization.yaml", "docs/operations.md"):
        assert re.findall(r"(?:tcpa:|newTag: )(\d\S+)", (ROOT / name).read_text()) == [version], name


def test_every_field_of_every_message_is_documented():
    text = (DOCS / "messages.md").read_text()
    kinds = [kind for module in (messages, recommendation) for kind in vars(module).values()]
    names = {name for kind in kinds for name in getattr(kind, "__struct_fields__", ())}
    assert len(names) > 50
    assert [name for name in names if f"`{name}`" not in text] == []
