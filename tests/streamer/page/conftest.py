import pytest

from tests.streamer.page.browser import chromium


@pytest.fixture(scope="module")
def browser():
    """Not for the session: while Playwright runs, no other test can start an event loop on this thread."""
    with chromium() as running:
        yield running


@pytest.fixture
def visit(browser):
    """`visit(url)` opens a page. A script error, a breach of the policy or a request elsewhere fails the test."""
    contexts, faults = [], []

    def open_page(url, **options):
        contexts.append(context := browser.new_context(locale="en-US", **options))
        home = url.partition("#")[0]

        def requested(request):
            if not request.url.startswith(home):
                faults.append(f"a request for {request.url}")

        def logged(message):
            if message.type in ("error", "warning") and "Failed to load resource" not in message.text:
                faults.append(message.text)

        page = context.new_page()
        page.on("request", requested)
        page.on("console", logged)
        page.on("pageerror", lambda error: faults.append(error.stack))
        page.goto(url)
        return page

    yield open_page
    for context in contexts:
        context.close()
    assert faults == []
