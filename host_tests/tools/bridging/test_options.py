"""The options of `wattleft bridge`."""

import pytest

from support.command import run
from wattleft_tools.bridging.options import checked_options


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ([], "Give --cell, or a folder"),
        (["nowhere"], "nowhere is not a folder with a board.py"),
        (["--cell", "lg_m50", "--dead-band", "500"], "--dead-band is in A"),
        (["--cell", "lg_m50", "--parallel", "99999"], "parallel must be"),
        (["--cell", "lg_m50", "--timeout", "nan"], "--timeout"),
        (["--cell", "lg_m50", "--name", "a\nb"], "--name must be"),
        (["--cell", "lg_m50", "--columns", "time=t"], "a bridge has no time"),
        (["--cell", "lg_m50", "--columns", "current=a/#"], "must be one topic"),
        (["--cell", "lg_m50", "--columns", "current=-amps", "--positive", "charging"], "contradict"),
        (["--cell", "lg_m50", "--state", "."], "it is a folder"),
    ],
)
def test_a_bad_option_is_named_before_the_broker_is_asked(words, cause, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert cause in run("bridge", "--mqtt", "127.0.0.1:1", *words, status=2).err


def test_a_folder_gives_the_pack_and_its_dead_band_in_either_place(tmp_path):
    run("init", folder := tmp_path / "bank", "--board", "esp32_jbd", "--cell", "a123_26650", "--series", 8)
    text = (folder / "board.py").read_text()
    (folder / "board.py").write_text(text.replace("dead_band_ma=1000", "dead_band_ma=400"))
    for options in (checked_options(folder, None), checked_options(None, str(folder))):
        assert (options.series, options.dead_band_a) == (8, 0.4)
    assert checked_options(folder, None, dead_band_a=0).dead_band_a == 0
