"""Pages as headless Chromium shows them."""

import json
import os
import shutil
import subprocess
import tempfile
from html.parser import HTMLParser
from pathlib import Path

import pytest

# The page's own policy forbids scripts, so a page around it looks inside and reports.
_FRAME = """<iframe src="{url}" width="1300" onload="
  const page = this.contentDocument, all = (query) => [...page.querySelectorAll(query)];
  document.body.textContent = JSON.stringify({{
    text: page.body.innerText,
    images: all('img').map(image => image.naturalWidth),
    tags: [...new Set(all('body *').map(node => node.localName))],
    links: all('[src], [href]').map(n => (n.src || n.getAttribute('href')).slice(0, 5)),
    overflows: page.documentElement.scrollWidth > 1300,
  }})"></iframe>"""


class _Text(HTMLParser):
    text = ""

    def handle_data(self, data):
        self.text += data


def report_of(url, *options):
    """Open a page whose script replaces its body by JSON, and return that."""
    browser = next(
        filter(None, map(shutil.which, ["google-chrome", "chromium", "chromium-browser"])), None
    )
    if browser is None:
        assert not os.environ.get("REQUIRE_CHROMIUM"), "Chromium is not installed"
        pytest.skip("there is no Chromium on the PATH, so the page is not tested in a browser")
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking"
    flags += " disable-component-update disable-sync allow-file-access-from-files dump-dom"
    flags += " no-sandbox" if hasattr(os, "geteuid") and os.geteuid() == 0 else ""
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as profile:
        command = [browser, *(f"--{flag}" for flag in flags.split()), f"--user-data-dir={profile}"]
        done = subprocess.run(
            [*command, *options, url], capture_output=True, text=True, timeout=120
        )
    parser = _Text()
    parser.feed(done.stdout)
    return json.loads(parser.text)


def look_at(page):
    """Return the text that the page shows, after checking that it is whole and self-contained."""
    frame = Path("frame.html").resolve()
    frame.write_text(_FRAME.format(url=Path(page).resolve().as_uri()))
    seen = report_of(frame.as_uri())
    assert seen["images"] and min(seen["images"]) > 200
    assert all(link.startswith(("data:", "#")) for link in seen["links"])
    assert not {"script", "marquee"} & set(seen["tags"]) and not seen["overflows"]
    return seen["text"]
