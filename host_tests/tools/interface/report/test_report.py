import os
import re
import shutil
import subprocess

import numpy as np
import polars as pl
import pytest

from support.command import run
from support.owner import owners_log
from wattleft_tools import plot, replay
from wattleft_tools.demo import RECORDING
from wattleft_tools.interface.report.page import Line, Page, Plot, thinned, write_page
from wattleft_tools.interface.report.replay_page import replay_page
from wattleft_tools.replaying import replay as run_firmware

NAME = "<img src=x onerror=console.error(1)> & $data"
# Chromium's log leaves out what fails to load, so the page is made to report that. Then the first plot is zoomed.
PROBE = """<script>
addEventListener("error", (event) => event.target.src && console.error("not loaded", event.target.src), true);
addEventListener("load", () => setTimeout(async () => {
  const boxes = [...document.querySelectorAll(".js-plotly-plot")];
  if (boxes.length) await Plotly.relayout(boxes[0], { "xaxis.range[0]": 11, "xaxis.range[1]": 12 });
  const axes = () => boxes.flatMap((box) => Object.entries(box.layout).filter(([key]) => key.startsWith("xaxis")));
  setTimeout(() => (document.body.dataset.zoomed = axes().filter(([, axis]) => axis.range[0] == 11).length), 1000);
}, 1000));
</script>"""


def opened(path, probe=PROBE):
    """The page once its scripts have run, with no network, and the browser's console."""
    browser = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if not browser:
        pytest.fail("no Chromium on PATH") if os.environ.get("CI") else pytest.skip("no Chromium on PATH")
    path.write_text(path.read_text(encoding="utf-8").replace("</head>", probe + "</head>", 1), encoding="utf-8")
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking --disable-sync"
    flags += " --disable-component-update --enable-logging=stderr --virtual-time-budget=5000 --dump-dom"
    flags += " --no-sandbox" if hasattr(os, "geteuid") and os.geteuid() == 0 else ""
    offline = "--host-resolver-rules=MAP * ~NOTFOUND"
    command = [browser, *flags.split(), offline, f"--user-data-dir={path.with_name('browser')}", path.as_uri()]
    done = subprocess.run(command, capture_output=True, text=True, timeout=180, check=True)
    body = re.sub(r"(?s)<script.*?</script>", "", done.stdout)
    return body, [line for line in done.stderr.splitlines() if ":CONSOLE" in line]


def test_a_replay_report_draws_offline_with_no_console_error_and_names_stay_text(tmp_path):
    source = shutil.copy(RECORDING, tmp_path / f"{NAME}.csv.gz")
    run("replay", source, "--cell", "lg_m50", "--reference", "--report", tmp_path / "out.html")
    body, console = opened(tmp_path / "out.html")
    assert console == []
    assert body.count('class="plot js-plotly-plot"') == 9 and body.count('class="js-line"') >= 18
    assert body.count('class="js-fill"') == 2 and "down to what is sure" in body and 'data-zoomed="7"' in body
    assert "<img" not in body and "&lt;img src=x" in body
    assert "SOC error, RMS" in body and "few steps of current" in body


def test_a_doubt_is_told(tmp_path):
    done = run(
        "replay", RECORDING, "--cell", "a123_26650", "--parallel", 2, "--report", tmp_path / "out.html", status=2
    )
    assert all("does not follow this cell" in text for text in ((tmp_path / "out.html").read_text("utf-8"), done.err))


def test_a_fit_report_draws_too(tmp_path):
    ratings = ["--capacity-ah", 5, "--v-min", 2.5, "--v-max", 4.2, "--name", f"</script>{NAME}"]
    run("fit", RECORDING, *ratings, "-o", tmp_path / "cell.json", "--report", tmp_path / "out.html")
    body, console = opened(tmp_path / "out.html")
    assert console == []
    assert body.count('class="plot js-plotly-plot"') == 5 and "<img" not in body and 'data-zoomed="2"' in body


@pytest.mark.long
def test_a_comparison_draws_too(tmp_path):
    pl.read_csv(RECORDING).head(600).write_csv(tmp_path / "short.csv")
    run("compare", tmp_path / "short.csv", "--cell", "lg_m50", "--report", tmp_path / "out.html")
    body, console = opened(tmp_path / "out.html")
    assert console == [] and body.count('class="trace scatter') == 3 and "charge-counter" in body


@pytest.mark.long
def test_the_figure_of_the_api_draws_too(tmp_path):
    source = shutil.copy(RECORDING, tmp_path / f"{NAME}.csv.gz")
    plot(replay(source, "lg_m50", reference=True)).write_html(tmp_path / "out.html")
    body, console = opened(tmp_path / "out.html")
    assert console == [] and body.count('class="js-line"') >= 18 and body.count('class="js-fill"') == 2
    assert 'data-zoomed="7"' in body and "&lt;img src=x" in body and "Share chart" not in body


@pytest.mark.long
def test_a_dated_bank_draws_its_bms_and_its_cells(tmp_path):
    write_page(tmp_path / "out.html", replay_page(run_firmware(*owners_log("fill", "drain", series=16)[:2])))
    body, console = opened(tmp_path / "out.html", probe="")  # its zoom is no date
    assert console == [] and body.count('class="yerror"') == 3 * 16 and "Mar 5, 2024" in body
    assert "1 full charge and 1 cut-off" in body and ">kWh<" in body


def test_the_browser_check_does_see_each_kind_of_error(tmp_path):
    scripts = ["missing()", "console.error('told')", "Promise.reject('broken')", "setTimeout(() => late(), 3000)"]
    page = "".join(f"<script>{script}</script>" for script in scripts) + "<script src=absent.js></script>"
    (tmp_path / "bad.html").write_text(f"<head></head>{page}")
    console = "\n".join(opened(tmp_path / "bad.html")[1])
    assert all(word in console for word in ("missing is not", "told", "broken", "late is not", "absent.js"))


def test_a_million_rows_make_a_small_page_that_keeps_every_peak(tmp_path):
    values = np.sin(np.arange(1_000_000) / 50)
    values[123_457], values[500_000:600_000] = 9, np.nan
    assert 123_457 in thinned(values)
    write_page(tmp_path / "small.html", Page("", ""))
    write_page(tmp_path / "big.html", Page("", "", plots=[Plot("", "", "", [Line("", np.arange(1e6), values)])]))
    assert (tmp_path / "big.html").stat().st_size - (tmp_path / "small.html").stat().st_size < 200_000
