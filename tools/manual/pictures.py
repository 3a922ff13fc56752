"""python -m manual.pictures [GUIDE ...]: run each guide's own examples, and photograph what they made."""

import json
import os
import shutil
import subprocess
import sys
from html import escape
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

from manual.examples import ROOT, ExampleError, Shell
from wattleft_tools.errors import UserError


class Plots(NamedTuple):
    """Some plots of a report, by how their headings start."""

    report: str
    titles: tuple[str, ...]
    without: tuple[str, ...] = ()  # lines that are switched off, as by a click on the legend


class Terminal(NamedTuple):
    """The command that starts so, with all that it printed."""

    start: str


_CURRENT = "Current, and what can be held for 10 s"
PICTURES: dict[str, dict[str, Plots | Terminal]] = {
    "home-battery": {"home-battery.png": Plots("simulated.html", ("Energy", _CURRENT), without=("Maximum",))},
    "small-device": {"small-device.png": Terminal("wattleft simulate watch")},
    "vehicle": {"vehicle.png": Plots("ride.html", ("Range", _CURRENT))},
    "laboratory": {
        "laboratory-fit.png": Plots("fit.html", ("pulses-25.csv",)),
        "laboratory-replay.png": Plots("replay.html", ("Energy", "State of charge")),
    },
    "ci": {"ci.png": Terminal("sh check.sh ||")},
}

_WIDTH_PX, _MOST_HEIGHT_PX = 860, 1200  # about as wide as GitHub shows a page
_SCALE = 2  # sharp on a dense screen
_MARGIN_PX = 12
_COLOURS = 256  # a palette keeps the file small
_BROWSERS = ("chromium", "chromium-browser", "google-chrome")
_FLAGS = (
    *("--headless", "--disable-gpu", "--hide-scrollbars", "--disable-lcd-text", "--virtual-time-budget=5000"),
    *("--no-first-run", "--disable-background-networking", "--disable-component-update", "--disable-sync"),
    "--host-resolver-rules=MAP * ~NOTFOUND",
    f"--window-size={_WIDTH_PX},{_MOST_HEIGHT_PX}",
    f"--force-device-scale-factor={_SCALE}",
)
# Each plot is a heading and all that follows it, up to the next.
_ONLY_PLOTS = """<script>addEventListener("load", () => {
  let isKept = false;
  for (const part of document.body.children) {
    if (part.tagName === "H2") isKept = %s.some((title) => part.textContent.startsWith(title));
    if (!isKept || !part.matches("h2, .caption, .plot")) part.style.display = "none";
  }
})</script><style>.modebar { display: none; } h2, .caption { padding-right: 0 !important; }</style>"""
_TERMINAL = """<meta charset="utf-8"><pre style="margin: 16px; padding: 14px 16px; border-radius: 8px;
  background: #1b2128; color: #e1e6eb; font: 12.3px/1.5 monospace; white-space: pre-wrap"
><b style="color: #7ec1ff">$ %s</b>\n%s</pre>"""


def _page(shown: Plots | Terminal, folder: Path, printed: dict[str, str]) -> str:
    if isinstance(shown, Terminal):
        (command,) = (one for one in printed if one.startswith(shown.start))
        return _TERMINAL % (escape(command), escape("\n".join(map(str.rstrip, printed[command].splitlines()))))
    report = (folder / shown.report).read_text(encoding="utf-8")
    if missing := [title for title in shown.titles if f"<h2>{escape(title)}" not in report]:
        raise UserError(f"{shown.report} has no plot called {missing[0]!r}. Correct PICTURES in {__file__}.")
    for name in shown.without:
        report = report.replace(f'"name":"{name}"', f'"name":"{name}","visible":"legendonly"')
    return report.replace("</head>", _ONLY_PLOTS % json.dumps(shown.titles) + "</head>", 1)


def _photograph(html: str, scratch: Path, path: Path) -> None:
    from PIL import Image, ImageOps

    browser = next(filter(None, map(shutil.which, _BROWSERS)), None)
    if not browser:
        raise UserError("The pictures need Chromium: apt-get install chromium")
    page, shot = scratch / "picture.html", scratch / "picture.png"
    page.write_text(html, encoding="utf-8")
    as_root = ["--no-sandbox"] if os.geteuid() == 0 else []  # without which Chromium does not start
    words = [browser, *_FLAGS, *as_root, f"--user-data-dir={scratch / 'browser'}", f"--screenshot={shot}"]
    subprocess.run([*words, page.as_uri()], capture_output=True, timeout=180, check=True)
    whole = Image.open(shot).convert("RGB")
    drawn = ImageOps.expand(whole.crop(ImageOps.invert(whole).getbbox()), _SCALE * _MARGIN_PX, "white")
    drawn.quantize(_COLOURS, Image.Quantize.MAXCOVERAGE).save(path, optimize=True)


def draw(guide: str, folder: Path = ROOT / "docs/pictures") -> None:
    if guide not in PICTURES:
        raise UserError(f"There is no guide called {guide}. Choose from: {', '.join(PICTURES)}.")
    with TemporaryDirectory() as scratch:
        shell = Shell(Path(scratch))
        printed = shell.run_page(ROOT / f"docs/guides/{guide}.md")
        for name, shown in PICTURES[guide].items():
            _photograph(_page(shown, shell.folder, printed), Path(scratch), folder / name)
            print(f"Wrote {name}, {(folder / name).stat().st_size // 1000} KB.")


if __name__ == "__main__":
    try:
        for guide in sys.argv[1:] or PICTURES:
            draw(guide)
    except (UserError, ExampleError) as error:
        sys.exit(str(error))
