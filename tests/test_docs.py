import re
from pathlib import Path

import pytest

from scripts.reference import pages
from tcpa_core import messages, recommendation

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def test_the_reference_tables_are_those_of_the_declarations():
    for path, text in pages().items():
        assert path.read_text() == text, "run scripts/reference.py"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_to_a_file_and_a_heading(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings]


def test_the_readme_lists_every_page():
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in PAGES[0].read_text()] == []


def test_every_field_of_every_message_is_documented():
    text = (ROOT / "docs" / "messages.md").read_text()
    kinds = [kind for module in (messages, recommendation) for kind in vars(module).values()]
    names = {name for kind in kinds for name in getattr(kind, "__struct_fields__", ())}
    assert len(names) > 50
    assert [name for name in names if f"`{name}`" not in text] == []
