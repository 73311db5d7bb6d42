"""The system's Chromium, kept to one server."""

import shutil
from contextlib import contextmanager

_PATIENCE_MS = 120_000
# No name resolves, so neither a page nor the browser itself can reach another machine.
_OFFLINE = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"


@contextmanager
def chromium():
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        options = [_OFFLINE, "--no-proxy-server"]
        with playwright.chromium.launch(executable_path=shutil.which("chromium"), args=options) as browser:
            yield browser


@contextmanager
def tab(browser, api):
    """Fails on leaving if a script raised, or a page asked for anything but the server of `api`."""
    url, faults = str(api.base_url), []
    with browser.new_context(base_url=url, viewport={"width": 1360, "height": 900}) as context:
        context.set_default_timeout(_PATIENCE_MS)
        page = context.new_page()
        page.on("pageerror", faults.append)
        page.on("console", lambda note: "Content Security Policy" in note.text and faults.append(note.text))
        page.on(
            "request", lambda asked: asked.url.startswith((url, "data:", "blob:")) or faults.append(asked.url)
        )
        yield page
    assert not faults, faults


def settle(page):
    page.wait_for_selector('main[aria-busy="false"]')


def visit(page, path):
    page.goto(path)
    settle(page)
