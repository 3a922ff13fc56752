"""Every link, anchor and picture of the manual, and every mention of a page in the source. No other host is asked."""

import re
from urllib.parse import unquote, urlsplit

import pytest
from markdown_it import MarkdownIt

from manual.examples import ROOT
from manual.pictures import PICTURES
from support.pages import GUIDES, PAGES, README, named

MOST_PICTURE_BYTES = 120_000
SOURCES = ("firmware/**/*.py*", "tools/**/*", "boards/**/*", "examples/**/*", "host_tests/**/*.py")
SOURCES += ("Makefile", "manifest.py", "pyproject.toml", ".ci/*")


def tokens(page):
    return MarkdownIt().enable("table").parse(page.read_text())


def inline(page, *types):
    return [one for token in tokens(page) for one in (token, *(token.children or ())) if one.type in types]


def links(page):
    found = [one.attrs.get("href", one.attrs.get("src")) for one in inline(page, "link_open", "image")]
    html = "".join(one.content for one in inline(page, "html_inline", "html_block"))
    return [*map(unquote, found), *re.findall(r'(?:href|src|srcset)="([^"]*)"', html)]


def anchors(page):
    """As GitHub makes them from the headings."""
    found, parsed = [], tokens(page)
    for title in (parsed[k + 1] for k, token in enumerate(parsed) if token.type == "heading_open"):
        found.append(re.sub(r"[^\w -]", "", "".join(one.content for one in title.children).lower()).replace(" ", "-"))
    return {*found, *(f"{name}-{n}" for name in found for n in range(1, found.count(name)))}


def target(page, link):
    return (page.parent / (link.partition("#")[0] or page.name)).resolve()


def leads_somewhere(page, link, root):
    if urlsplit(link).scheme:
        return bool(re.fullmatch(r"https://([a-z\d-]+\.)+[a-z]{2,}([/?#]\S*)?", link))
    to, anchor = target(page, link), link.partition("#")[2]
    is_there = to.is_relative_to(root) and to.exists()
    return is_there and (not anchor or (to.suffix == ".md" and anchor in anchors(to)))


def broken_links(page, root):
    """With those that Markdown does not take for links: a bare address, or a link with a space in it."""
    prose = "\n".join(one.content for one in inline(page, "text"))
    unread = re.findall(r"\][(\[][^)\]]*|https?://\S+", prose)
    return [link for link in links(page) + unread if not leads_somewhere(page, link, root)]


def paths_outside(page, root):
    """Also in prose and commands: a path that climbs to nothing in the repository, or one on somebody's machine."""
    text = page.read_text()
    targets = {path: (page.parent / path).resolve() for path in re.findall(r"(?<![\w./])\.\./[\w./-]*[\w/]", text)}
    climbing = [path for path, to in targets.items() if not (to.is_relative_to(root) and to.exists())]
    return climbing + re.findall(r"(?<![\w./])/(?:home|Users|root|work|tmp)/[\w./-]*", text)


def broken_mentions(text, root):
    mentions = re.findall(r"(?<![\w/])docs/[\w/-]+\.md(?:#[\w-]+)?", text)
    return [one for one in mentions if not leads_somewhere(root / "README.md", one, root)]


@pytest.mark.parametrize("page", PAGES, ids=named)
def test_links_lead_to_files_and_headings_and_nothing_points_outside_the_repository(page):
    assert broken_links(page, ROOT) == [] and paths_outside(page, ROOT) == []


def test_every_page_and_every_file_in_docs_is_reached_from_the_readme():
    reached, waiting = set(), [README]
    while waiting:
        reached.add(page := waiting.pop())
        if page in PAGES:
            waiting += {target(page, link) for link in links(page) if not urlsplit(link).scheme} - reached
    files = {path for path in ROOT.glob("docs/**/*") if path.is_file() and path.suffix != ".pyc"}
    assert sorted(map(named, {*files, *PAGES} - reached)) == []


def test_every_picture_is_described_and_small():
    pictures = [(target(page, one.attrs["src"]), one.content) for page in PAGES for one in inline(page, "image")]
    assert pictures
    assert [path.name for path, alt in pictures if not alt or path.stat().st_size > MOST_PICTURE_BYTES] == []


def test_a_command_makes_each_picture_of_the_guides():
    shown = {page.stem: {target(page, one.attrs["src"]).name for one in inline(page, "image")} for page in GUIDES[1:]}
    assert shown == {guide: set(pictures) for guide, pictures in PICTURES.items()}


def test_the_pages_that_the_source_names_exist():
    paths = [path for pattern in SOURCES for path in ROOT.glob(pattern) if path.is_file() and path.suffix != ".pyc"]
    texts = {named(path): path.read_text(errors="replace") for path in paths}
    assert sum("docs/" in text for text in texts.values()) > 10
    assert {name: broken for name, text in texts.items() if (broken := broken_mentions(text, ROOT))} == {}


def test_those_checks_find_what_they_look_for(tmp_path):
    (root := tmp_path.resolve() / "clone").mkdir()
    (tmp_path / "outside.md").touch()
    (page := root / "page.md").write_text(
        "# Fit, then `replay`\n```sh\n# comment\nls ../data /home/me/data /dev/ttyUSB0\n```\n"
        "[a](#fit-then-replay) [b](page.md#comment) [c](gone.md) [d](../outside.md) [e](https://example.org/a#b) "
        '[f](http://example.org) [g](https:/example.org) ![h](gone.png) <img src="gone.svg"> [i](two words.md)'
    )
    broken = ["page.md#comment", "gone.md", "../outside.md", "http://example.org", "https:/example.org", "gone.png"]
    assert broken_links(page, root) == [*broken, "gone.svg", "](two words.md"]
    assert paths_outside(page, root) == ["../data", "../outside.md", "/home/me/data"]
    (docs := root / "docs").mkdir()
    page.rename(docs / "page.md")
    there, *gone = (f"{docs.name}/{name}" for name in ("page.md#fit-then-replay", "page.md#fit", "gone.md"))
    assert broken_mentions(f"See {there}, {gone[0]} and {gone[1]}.", root) == gone
