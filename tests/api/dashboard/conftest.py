import shutil

import pytest

OFFLINE = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@pytest.fixture(scope="module")
def browser():
    found = filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome")))
    if not (chromium := next(found, None)):
        pytest.skip("no chromium on the PATH: install it to run the browser tests")
    from playwright.sync_api import expect, sync_playwright

    expect.set_options(timeout=60_000)
    with sync_playwright() as playwright:
        launched = playwright.chromium.launch(executable_path=chromium, args=OFFLINE)
        yield launched
        launched.close()


@pytest.fixture
def open_page(browser):
    """Opens a page on a server. Any script error, breach of the policy or foreign request fails the test."""
    contexts, complaints = [], []

    def open_(server, **settings):
        contexts.append(browser.new_context(base_url=server.url, **settings))
        page = contexts[-1].new_page()
        page.set_default_timeout(60_000)
        page.on("pageerror", lambda error: complaints.append(error))
        page.on("console", lambda entry: "Content Security Policy" in entry.text and complaints.append(entry))
        page.on("request", lambda r: r.url.startswith((server.url, "data:")) or complaints.append(r.url))
        return page

    yield open_
    for context in contexts:
        context.close()
    assert not complaints
