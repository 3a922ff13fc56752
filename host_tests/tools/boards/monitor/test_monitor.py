import io
import json

import polars as pl
from rich.console import Console

from support.command import run
from support.links import captured_status
from wattleft.bms.states import ONE_WAY
from wattleft.links.telemetry import Telemetry
from wattleft_tools import replay
from wattleft_tools.boards.monitor import view
from wattleft_tools.boards.monitor.listener import Listener
from wattleft_tools.boards.monitor.log import Log


def test_a_simulation_logs_what_replays_to_the_boards_own_soc_and_a_log_can_be_continued(tmp_path):
    log = tmp_path / "log.csv"
    printed = run("simulate", "--minutes", 8, "--log", log).out
    assert printed.startswith("Simulated") and "discharge on" in printed
    options = ["--cell", "panasonic_18650pf", "--parallel", 4, "--json"]
    final = json.loads(run("replay", log, *options).out)["files"][0]["final"]
    assert abs(final["soc_pct"] - pl.read_csv(log, skip_rows=1, infer_schema_length=None)["SOC / %"][-1]) < 0.1
    last = pl.read_csv(log, skip_rows=1, infer_schema_length=None).row(-1, named=True)
    assert 0 < last["Sure Energy / Wh"] < last["Usable Energy / Wh"] and last["Doubts"] == 0
    earlier = log.read_text()
    log.write_text(earlier + "481.0,17")
    run("simulate", "--minutes", 0.1, "--log", log)
    assert log.read_text().startswith(earlier) and "481.0,17" not in log.read_text()
    run("simulate", "--board", "esp32_ina228", "--log", log, status=2)


def test_a_log_from_behind_another_bms_replays_with_its_dead_band(tmp_path):
    status, log, listener = captured_status(), Log(tmp_path / "log.csv"), Listener()
    status.state, status.dead_band_ma, status.current_ma, status.dt_ms = ONE_WAY, 1000, 0, 60_000
    link = Telemetry(stream := io.BytesIO(), states=True)
    for _ in range(300):
        link.report(status)
    for sample in listener.hear(stream.getvalue()):
        log.add(sample, 2e9 + sample.uptime_s, listener.state)
    stated, given, ignored = (
        replay(log.path, "a123_26650", parallel=20, initial_soc_pct=80, dead_band_a=amps).frame["soc_bound_pct"][-1]
        for amps in (None, 1, 0)
    )
    assert stated == given > ignored + 1


def test_a_file_that_is_no_log_is_not_written_to(tmp_path):
    (tmp_path / "mine.csv").write_text("a,b\n")
    run("simulate", "--log", tmp_path / "mine.csv", status=2)
    assert (tmp_path / "mine.csv").read_text() == "a,b\n"


def test_the_view_fits_a_terminal_and_names_a_trip():
    status, listener = captured_status(), Listener()
    status.trips, status.charge_on = status.CHARGE_COLD, False
    status.state, status.causes, status.fet_dc = ONE_WAY, status.CHARGE_COLD, 412
    status.doubts = 1

    class Wire:
        def write(self, line):
            list(listener.hear(b"\x1b[2J[red]noise\n" + bytes(line)))

    Telemetry(Wire(), states=True).report(status)
    console = Console(width=80, record=True)
    console.print(view.screen("port", listener, "", ""))
    shown = console.export_text()
    assert "too cold to charge" in shown and "2500 Wh usable" in shown and "[red]noise" in shown
    assert "one way blocked" in shown and "FETs 41.2 C" in shown
    assert "2300 Wh for sure" in shown and "Doubt" in shown and "sense wires" in " ".join(shown.split())
    assert len(shown.splitlines()) <= 24
    assert "doubt: The voltage falls" in view.summary(listener.sample, listener.state)
