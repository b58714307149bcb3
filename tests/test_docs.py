"""The manual's code runs, and its links lead somewhere."""

import re
import sys
from pathlib import Path
from types import ModuleType
from urllib.parse import unquote, urlsplit

import matplotlib.pyplot as plt
import pytest
from markdown_it import MarkdownIt

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), *sorted(ROOT.glob("*/README.md"))]
PAGES = [page for page in dict.fromkeys(PAGES) if not page.parent.name.startswith(".")]


def tokens(page):
    return MarkdownIt().enable("table").parse(page.read_text(encoding="utf-8"))


def python_blocks(page):
    """Each block is padded, so that a traceback shows its lines in the page."""
    fences = [token for token in tokens(page) if token.type == "fence"]
    return [
        "\n" * (fence.map[0] + 1) + fence.content
        for fence in fences
        if fence.info.split()[:1] in (["python"], ["py"])
    ]


def links(page):
    for token in tokens(page):
        for part in [token, *(token.children or [])]:
            yield from (part.attrs[key] for key in ("href", "src") if key in part.attrs)
            if part.type.startswith("html"):
                yield from re.findall(r'(?:href|src)="([^"]*)"', part.content)


def anchors(page):
    """The names that GitHub gives to the headings."""
    parsed = tokens(page)
    titles = [parsed[k + 1].children for k, t in enumerate(parsed) if t.type == "heading_open"]
    texts = ["".join(part.content for part in title) for title in titles]
    return {re.sub(r"[^\w\- ]", "", text.lower()).replace(" ", "-") for text in texts}


def broken_links(page):
    broken = []
    for link in links(page):
        address = urlsplit(link)
        if address.scheme or address.netloc:
            continue
        target = page.parent / unquote(address.path) if address.path else page
        anchor = unquote(address.fragment) if target.suffix == ".md" else ""
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(link)
    return broken


def name_of(page):
    return page.relative_to(ROOT).as_posix()


@pytest.mark.parametrize("page", list(filter(python_blocks, PAGES)), ids=name_of)
def test_the_code_of_a_page_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    script = ModuleType("__main__")
    monkeypatch.setitem(sys.modules, "__main__", script)
    try:
        for block in python_blocks(page):
            exec(compile(block, str(page), "exec"), vars(script))
    finally:
        plt.close("all")


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_the_links_of_a_page_resolve(page):
    assert broken_links(page) == []


def test_broken_links_are_noticed(tmp_path):
    page = tmp_path / "page.md"
    page.write_text(
        "# The `gap`, proven\n\n[a](#the-gap-proven) [b](page.md#lost) ![c](lost.png) "
        '[d](https://example.org) <img src="gone.png"> `f[0](x)`\n\n|h|\n|-|\n|[e](lost.md)|\n'
    )
    assert broken_links(page) == ["page.md#lost", "lost.png", "gone.png", "lost.md"]
