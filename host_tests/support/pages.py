"""The manual's pages."""

from manual.examples import ROOT

README = ROOT / "README.md"
GUIDES = [README, *sorted(ROOT.glob("docs/guides/*.md"))]
PAGES = [README, *sorted(ROOT.glob("docs/**/*.md")), *sorted(ROOT.glob("examples/*/*.md"))]


def named(page):
    return page.relative_to(ROOT).as_posix()
