"""The wheel, installed away from the checkout. Its dependencies are borrowed, to keep this quick."""

import ast
import os
import re
import shutil
import site
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]


def test_an_installed_wheel_has_the_firmware_the_boards_and_the_profiles(tmp_path):
    def run(*words, **options):
        done = subprocess.run(words, capture_output=True, text=True, cwd=tmp_path, env=environment, **options)
        assert done.returncode == 0, done.stderr
        return done.stdout

    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    run(sys.executable, "-m", "build", "--wheel", "--no-isolation", "-o", tmp_path, ROOT)
    run(sys.executable, "-m", "venv", "--without-pip", "env")
    python, wattleft = tmp_path / "env/bin/python", tmp_path / "env/bin/wattleft"
    (wheel,) = tmp_path.glob("*.whl")
    run(sys.executable, "-m", "pip", "--python", python, "install", "--no-deps", "--no-compile", wheel)
    (packages,) = tmp_path.glob("env/lib/*/site-packages")
    (packages / "borrowed.pth").write_text(site.getsitepackages()[0])  # without its .pth files, so without the checkout
    for name in ("wattleft", "wattleft_tools"):
        assert run(python, "-c", f"import {name}; print({name}.__file__)").startswith(str(packages))

    drive = packages / "wattleft_tools/demo/simulated_dst.csv.gz"
    assert "simulated" in run(wattleft, "demo", "--simulated", "--report", "demo.html")
    assert run(wattleft, "--version") == f"wattleft {wheel.name.split('-')[1]}\n"
    assert (packages / "wattleft_tools/py.typed").exists()
    printed = run(python, shutil.copy(ROOT / "examples/frame_to_plot.py", tmp_path))  # it fits cell.json
    assert float(re.search(r"soc_rmse ([\d.]+)", printed)[1]) < 2
    assert all(word in (tmp_path / "replay.html").read_text() for word in ("Plotly.newPlot", "True SOC"))
    run(wattleft, "replay", drive, "--cell", "cell.json", "--max-error", "soc_rmse=2")
    run(wattleft, "init", "bank", "--chemistry", "lfp", "--capacity-ah", "280", "--series", "16")
    run(wattleft, "build", "--board", "stm32_bq76952", "--cell", "a123_26650", "-o", "out")
    assert (
        len({ast.dump(ast.parse(path.read_text())) for path in (tmp_path / "out/main.py", ROOT / "firmware/main.py")})
        == 1
    )
    missing = subprocess.run([wattleft, "bench"], capture_output=True, text=True, env={"PATH": ""})
    assert missing.returncode == 2 and 'pip install ".[micropython]"' in missing.stderr
