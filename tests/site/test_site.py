"""The manual that `make docs` built, as Chromium shows it. `make test-docs` runs both."""

import inspect
import json
import re
import shutil
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import unquote, urlencode, urlsplit

import pytest

from docs._extensions.commands import PROGRAM
from tests.browser import report_of
from tests.docs.public import public_names
from tests.support import ROOT

SITE = ROOT / "build/docs/html"
SEARCHES = {
    "CleanRL": "doctor-results.html",
    "POMDP": "suite.html",
    "policy gradient": "ground-truth.html",
    "wandb": "ground-truth.html",
    "rliable": "suite.html",
    "as_policy": "api/envs.html",
}


@pytest.fixture(scope="module")
def seen(tmp_path_factory):
    folder = tmp_path_factory.mktemp("served")
    shutil.copytree(SITE, folder / "site")
    shutil.copy(Path(__file__).with_name("visit.html"), folder)
    handler = partial(SimpleHTTPRequestHandler, directory=folder)
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        origin = f"http://127.0.0.1:{server.server_port}"
        query = urlencode({"q": [*SEARCHES, "xylophone"]}, doseq=True)
        try:  # virtual time lets the script finish before the page is read
            report = report_of(f"{origin}/visit.html?{query}", "--virtual-time-budget=600000")
        finally:
            server.shutdown()
    assert "error" not in report
    return json.loads(json.dumps(report).replace(f"{origin}/site/", "").replace('"/site/', '"'))


def test_every_page_can_be_reached_from_the_first(seen):
    sources = (path.relative_to(ROOT / "docs") for path in (ROOT / "docs").rglob("*.md"))
    assert {path.with_suffix(".html").as_posix() for path in sources} <= seen["pages"].keys()


def test_no_link_or_image_is_broken(seen):
    for name, page in seen["pages"].items():
        assert not page["brokenImages"], name
        own_links = [link for link in page["links"] if not link.startswith("https://")]
        for link in map(urlsplit, own_links + page["files"]):  # no file comes from elsewhere
            assert not link.netloc and (SITE / unquote(link.path)).is_file(), (name, link)
            if link.fragment:
                assert link.fragment in seen["pages"][link.path]["ids"], (name, link)


def test_no_markup_shows_as_text(seen):
    for name, page in seen["pages"].items():
        assert not re.findall(r"\|-+:?\||\]\(\w+\.md|```", page["text"]), name


def test_no_page_is_wider_than_a_phone_or_a_laptop(seen):
    for name, page in seen["pages"].items():
        assert not page["tooWideAt"], name


@pytest.mark.parametrize("words", SEARCHES)
def test_a_search_finds_its_page(words, seen):
    assert SEARCHES[words] in seen["found"][words]


def test_a_search_can_find_nothing(seen):
    assert seen["found"]["xylophone"] == []


def methods():
    """Yield the public methods that our own code gives each public class, under its first name."""
    classes = {}
    for path, value in public_names().items():
        if inspect.isclass(value):
            classes.setdefault(value, path)
    for kind, path in classes.items():
        ours = [each for each in kind.__mro__ if each.__module__.startswith("deferred_service")]
        for name in {name for each in ours for name in vars(each) if not name.startswith("_")}:
            member = getattr(kind, name, None)
            if inspect.isroutine(member) and callable(member):
                yield f"{path}.{name}"


def test_the_reference_has_every_public_name_and_flag(seen):
    pages = [page for name, page in seen["pages"].items() if name.startswith("api/")]
    ids, text = {i for page in pages for i in page["ids"]}, "".join(p["text"] for p in pages)
    shown = [value for path, value in public_names().items() if path in ids]
    assert [path for path, value in public_names().items() if value not in shown] == []
    assert {*methods(), "deferred_service.baselines.NashPolicy.exploitability"} <= ids
    assert not re.findall(r"deferred_service[\w.]*\._[a-z]\w*", text)
    for command in PROGRAM, *PROGRAM.commands.values():
        for option in command.params:
            for flag in *option.opts, *option.secondary_opts:
                assert not flag.startswith("--") or flag in seen["pages"]["commands.html"]["text"]


def test_the_notebooks_are_offered_with_their_tables_and_progress_bars(seen):
    links = [link for link in seen["pages"]["notebooks.html"]["links"] if link.endswith(".ipynb")]
    shown = {}
    for link in links:
        cells = json.loads((SITE / link).read_text())["cells"]
        outputs = [output for cell in cells for output in cell.get("outputs", ())]
        assert not [each for each in outputs if each.get("name") == "stderr"]
        html = ("".join(each.get("data", {}).get("text/html", "")) for each in outputs)
        shown[Path(link).stem] = "".join(html)
    assert shown.keys() == {"train", "doctor", "gradient"}
    assert all("<table" in html for html in shown.values())
    for name in "train", "doctor":
        assert re.search(r'<progress value="([1-9]\d*)" max="\1">', shown[name])
