"""The page as one self-contained HTML file, for the campaigns of a book."""

import base64
import hashlib
import heapq
import os
import re
from pathlib import Path

import msgspec

from streamer.errors import UserError
from streamer.page.files import assets
from tcpa_core.book.account import Account
from tcpa_core.book.adviser import Adviser
from tcpa_core.book.book import Book
from tcpa_core.what_if import what_if

MOST_CAMPAIGNS = 200
_SCRIPT = re.compile(r'<script src="([^"]+)"></script>')


def write_report(path: str | os.PathLike[str], book: Book) -> None:
    """Past MOST_CAMPAIGNS, those with a goal come first and then the busiest. Raises UserError."""
    page = _page(_data(book))
    try:
        Path(path).write_bytes(page.encode())
    except OSError as error:
        raise UserError(f"cannot write the report to {path}: {error.strerror}") from None


def _data(book: Book) -> dict[str, object]:
    def rank(account: Account) -> tuple[int, str]:
        return -book.history(account).landscape.auctions, account.campaign_id

    accounts, adviser = list(book.accounts()), Adviser(book)
    chosen = heapq.nsmallest(MOST_CAMPAIGNS, (a for a in accounts if a.goal), key=rank)
    chosen += heapq.nsmallest(MOST_CAMPAIGNS - len(chosen), (a for a in accounts if not a.goal), key=rank)
    return {
        "currency": book.config.currency,
        "left_out": len(accounts) - len(chosen),
        "campaigns": [
            {"recommendation": adviser.recommend(account, ()), "curves": what_if(book, adviser, account)}
            for account in sorted(chosen, key=lambda account: account.campaign_id)
        ],
    }


def _page(data: dict[str, object]) -> str:
    files = {name: asset.text for name, asset in assets().items()}
    page, style = files["assets/index.html"], files["assets/page.css"]
    scripts = " ".join(_hash(files[name]) for name in _SCRIPT.findall(page))
    policy = (
        f"default-src 'none'; script-src {scripts}; style-src {_hash(style)}; img-src data:; "
        "base-uri 'none'; form-action 'none'; require-trusted-types-for 'script'"
    )
    icon = "data:image/svg+xml;base64," + base64.b64encode(files["assets/icon.svg"].encode()).decode()
    page = page.replace("<title>", f'<meta http-equiv="Content-Security-Policy" content="{policy}"><title>')
    page = page.replace("assets/icon.svg", icon)
    page = page.replace('<link rel="stylesheet" href="assets/page.css">', f"<style>{style}</style>")
    head, _, body = page.partition("</head>")
    body = _SCRIPT.sub(lambda tag: f"<script>{files[tag[1]]}</script>", body)
    # With no < in it, no id can end the element or open a comment.
    text = msgspec.json.encode(data).decode().replace("<", "\\u003c")
    return f'{head}<script type="application/json" id="report-data">{text}</script></head>{body}'


def _hash(text: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"
