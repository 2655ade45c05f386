"""Chromium, from the system, on pages that may reach nothing but their own server."""

import shutil
from contextlib import contextmanager

import pytest
from playwright.sync_api import expect, sync_playwright

from streamhawkes.live.mqtt.embedded import LOOPBACK

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
PHONE = {"viewport": {"width": 375, "height": 760}, "is_mobile": True, "has_touch": True}

needs_chromium = pytest.mark.skipif(not CHROMIUM, reason="chromium is not installed")
expect.set_options(timeout=60_000)

_FLAGS = "gpu", "quic", "background-networking", "component-update", "sync"


@contextmanager
def chromium():
    with sync_playwright() as playwright:
        flags = [f"--disable-{flag}" for flag in _FLAGS]
        with playwright.chromium.launch(executable_path=CHROMIUM, args=flags) as browser:
            yield browser


@contextmanager
def opened(browser, port, **options):
    """A page. It fails the test on a script's error, a dialog or a request to another place."""
    url, faults = f"http://{LOOPBACK}:{port}/", []
    with browser.new_context(**options) as context:
        page = context.new_page()
        page.on("pageerror", faults.append)
        page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
        page.on("request", lambda sent: sent.url.startswith(url) or faults.append(sent.url))
        page.on("console", lambda line: "Security Policy" in line.text and faults.append(line.text))
        page.goto(url)
        yield page
    assert not faults
