"""Follow the README and each guide from top to bottom, as a user types them, and check what each step did.

| Block          | What it is                                       | What is done with it                      |
|----------------|--------------------------------------------------|-------------------------------------------|
| `sh`, `python` | An example that needs nothing                    | It is run                                 |
| `console`      | Lines that need a board, a broker, a file or pip | STEPS runs each line against stand-ins    |
| `py`           | A program for a board                            | It is run on MicroPython                  |
| `yaml`         | A CI workflow                                    | Each `run:` is run, in a new environment  |
| `text`         | Output, or a file's content                      | Under an example, it must be what it said |
"""

import json
import re
import shlex
import subprocess
import time

import pytest
import yaml

from manual.examples import ROOT, Block, ExampleError, blocks, commands
from support.broker import USER, until
from support.integrations import EspHome, home
from support.pages import GUIDES, README, named
from support.reader import WIFI_PASSWORD, Reader
from support.recipes import board_for_recipes, run_recipe

# All that is not typed as it stands.
SUBSTITUTIONS = {
    r"(USER@)?homeassistant\.local": lambda reader: f"{USER}@127.0.0.1:{reader.broker.port}",
    r"^wattleft deploy": lambda _: "wattleft deploy --portable",  # the emulated board has this computer's processor
    r"^mpremote(?! repl)": lambda _: "mpremote resume",  # a soft reset would end the emulated board's process
    r" :$": lambda _: " :.",  # and its folder has no empty name
}
LFP_MV, OTHER_MV = 3300, 3700


def option(command, name, usual=None):
    words = shlex.split(command)
    return words[words.index(name) + 1] if name in words else usual


def published(reader, name):
    """The last state that Home Assistant would show for a pack, once it has been told of its sensors."""
    heard, identity = reader.broker.heard, name.replace(" ", "_")
    is_known = f"homeassistant/sensor/wattleft_{identity}/soc_pct/config" in heard
    return is_known and json.loads(heard.get(f"wattleft/{identity}/state", ["null"])[-1])


def is_installed_in(reader, folder):
    found = reader.shell.run("command -v wattleft; python -c 'import wattleft_tools as it; print(it.__file__)'").split()
    return [path.startswith(f"{folder}/") for path in found] == [True, True]


def install_in_the_clone(reader, command):
    reader.borrow_packages()
    reader.shell.run(command)
    assert is_installed_in(reader, reader.shell.folder / ".venv")


def install_the_submodule(reader, command):
    environment = reader.environment
    (reader.shell.folder / "wattleft").symlink_to(ROOT)
    reader.shell.run(command)
    assert is_installed_in(reader, environment)


def install_pytest(reader, command):
    assert reader.environment and re.search("(satisfied:|installed) pytest", reader.shell.run(command))


def prints(pattern):
    """The step of a command that needs no stand-in."""

    def step(reader, command):
        printed = run_and_find_its_files(reader, command)
        assert re.search(pattern, printed), f"{command}\n{printed}"

    return step


def copy_folder(reader, command):
    reader.shell.run(command)
    reader.shell.run(command.replace("cp -r", "diff -r"))


def replay_history(reader, command):
    true_pct = reader.download_history("history.csv")
    printed = run_and_find_its_files(reader, command)
    assert "BMS" in (reader.shell.folder / option(command, "--report")).read_text().partition("<script")[0]
    assert float(re.search(r"history\.csv +[\d,]+ +([\d.]+)", printed)[1]) == pytest.approx(true_pct, abs=5)


def bridge(reader, command):
    bms, rows, name = EspHome("jk"), home(10_000, 1, rates_c=(-0.1,)), option(command, "--name", "Battery")

    def has_published():
        row = next(rows)
        for topic, payload, retain in [*bms.connect(row), *bms.publish(row)]:
            reader.broker.client.publish(topic, payload, retain=retain)
        time.sleep(0.5)
        return published(reader, name)

    assert "Found jk-bms: 16 cells" in reader.run_until(command, has_published)
    state = published(reader, name)
    assert state["current_a"] == pytest.approx(-28, abs=1) and 0 < state["energy_usable_wh"] < state["energy_max_wh"]
    reader.broker.heard.clear()  # a board may come to publish under the same name


def deploy(reader, command):
    reader.plug_in(is_rp2="drivers.rp2" in (reader.shell.folder / command.split()[-1] / "board.py").read_text())
    assert "all verified" in reader.shell.run(command)
    assert all((reader.flash / name).is_file() for name in ("main.py", "wattleft_board.mpy", "wattleft_cell.mpy"))


def network(reader, command):
    path, name = reader.flash / "wattleft_network.json", option(command, "--name", "Battery")
    assert "First deploy" not in reader.shell.run(command)
    kept = json.loads(path.read_text())
    assert (kept["wifi"], kept["wifi_password"]) == (option(command, "--wifi"), WIFI_PASSWORD)
    state = until(lambda: published(reader, name), "the board to publish")
    assert 1000 * state["cell_1_v"] == pytest.approx(reader.cell_mv, abs=50)


def monitor(reader, command):
    running = r"V +-[1-9][\d.]+ A .* Wh usable +charge on +discharge on"
    printed = reader.run_until(command, lambda: re.search(running, reader.shell.printed))
    if log := option(command, "--log"):
        added = int(re.search(r"Added (\d+) rows", printed)[1])
        assert len((reader.shell.folder / log).read_text().splitlines()) > added > 0


def repl(reader, command):
    shown = rf"{reader.cell_mv} mV: \d+ %, SOC"
    reader.run_until(command, lambda: re.search(shown, reader.shell.printed), key=b"\x1d")


def mip_install(reader, command):
    reader.plug_in()
    library, index = reader.flash / "lib", reader.shell.folder / command.split()[-1]
    reader.shell.run(command)
    files = json.loads(index.read_text())["urls"]
    assert files and all((library / to).read_bytes() == (index.parent / source).read_bytes() for to, source in files)


def copy_to_board(reader, command):
    flash, names = reader.flash, re.search(r" cp (.+) :", command)[1].split()
    reader.shell.run(command)
    assert all((flash / name).read_bytes() == (reader.shell.folder / name).read_bytes() for name in names)


def run_and_find_its_files(reader, command):
    printed = reader.shell.run(command)
    written = r" (?:-o|--report|--csv|--log|--junit|--junitxml|--files|>)[ =]([\w./-]+)"
    for name in re.findall(written, command.partition("<<")[0]):
        assert (reader.shell.folder / name).stat().st_size, f"{command} wrote nothing to {name}"
    return printed


# The first entry that matches a command runs it. A `console` line must have one.
STEPS = {
    r"python3 -m venv .* pip install \.$": install_in_the_clone,
    r"pip install \./wattleft$": install_the_submodule,
    r"pip install pytest$": install_pytest,
    r"cp -r ": copy_folder,
    r"pytest ": prints(r"= \d\d passed in"),
    r"sh check\.sh$": prints(r"(?s) held\b.* held\b"),
    r"sh check\.sh \|\|": prints(r"(?s)over the limit.*Failed with status 1"),
    r"wattleft demo": prints("Nissan Leaf"),
    r"wattleft simulate bank": prints(r"inverter last heard.* discharge at up to \d\d\.\d A"),  # under its 100 A
    r"wattleft simulate watch": prints(r"mV: \d+ %, SOC \d+ \+- \d+ %.* h left"),
    r"wattleft simulate robot": prints(r"charge on +discharge on +running"),
    r"wattleft simulate bike .*--ambient -": prints(r"Braking: 0\.0+ Wh taken back"),
    r"wattleft simulate drone": prints(r"flight controller last heard .* Wh left"),
    r"wattleft replay history\.csv": replay_history,
    r"wattleft replay .*--json": prints(r'"errors": {\s+"soc_rmse"'),
    r"wattleft compare": prints(r"(?s)gauge +\d.*LookUp +\d.*charge-counter +\d"),
    r"wattleft package": prints("mip install"),
    r"wattleft bridge": bridge,
    r"wattleft deploy": deploy,
    r"wattleft network": network,
    r"wattleft monitor": monitor,
    r"mpremote repl": repl,
    r"mpremote resume mip install": mip_install,
    r"mpremote resume cp": copy_to_board,
}


def type_in(reader, command, needs_a_step):
    for pattern, substitute in SUBSTITUTIONS.items():
        if re.search(pattern, command):
            command = re.sub(pattern, substitute(reader), command)
    steps = [step for pattern, step in STEPS.items() if re.match(pattern, command, re.DOTALL)]
    assert steps or not (needs_a_step or "pip install" in command), f"Nothing in STEPS runs this line: {command}"
    [*steps, run_and_find_its_files][0](reader, command)
    return reader.shell.printed


def missing_lines(excerpt, printed):
    """Spacing does not count, and `...` stands for anything."""
    pieces = [piece.strip() for line in excerpt.splitlines() for piece in line.split("...")]
    return [piece for piece in pieces if "".join(piece.split()) not in "".join(printed.split())]


def follow(reader, page_blocks):
    printed = ""
    for kind, code, after in page_blocks:
        if kind in ("sh", "console"):
            printed = "".join(type_in(reader, command, kind == "console") for command in commands(code))
        elif kind == "python":
            printed = reader.shell.run_python(code)
            assert printed or "print(" not in code
        elif kind == "text":
            assert not after or not missing_lines(code, printed), printed
        elif kind == "py":
            exported = (reader.shell.folder / "my_cell.py").read_text()
            with board_for_recipes([(reader.cell_mv, -100)] * 50, exported) as runtime:
                printed = run_recipe(runtime, code)
            assert re.search(r"\d", printed)
        elif kind == "yaml":
            jobs = yaml.safe_load(code)["jobs"].values()
            scripts = [step["run"] for job in jobs for step in job["steps"] if "run" in step]
            assert scripts
            follow(reader, [Block("sh", script, "") for script in scripts])
        else:
            raise AssertionError(f"Nothing runs a block of the kind {kind!r}:\n{code}")


@pytest.mark.parametrize("page", GUIDES, ids=named)
def test_every_step_works(page, tmp_path, request):
    examples = "".join(block.code for block in blocks(page))
    if "wattleft demo" in examples:
        request.getfixturevalue("leaf")
    with Reader(tmp_path, LFP_MV if "--chemistry lfp" in examples else OTHER_MV) as reader:
        follow(reader, blocks(page))


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("```sh\nfalse | cat\ntrue\n```", "status 1"),
        ("```sh\ntrue -o made.json\n```", "made.json"),
        ("```sh\necho 1 Wh\n```\n```text\n...\n2 Wh\n```", "1 Wh"),
        ("```python\nraise SystemExit(3)\n```", "status 3"),
        ("```yaml\njobs: {a: {steps: [{run: (exit 4)}]}}\n```", "status 4"),
        ("```console\n$ true\n```", "Nothing in STEPS"),
        ("- An item\n\n  ```bash\n  true\n  ```", "kind 'bash'"),
        ("    true", "kind ''"),
    ],
)
def test_a_step_that_fails_or_that_nothing_runs_is_found(tmp_path, text, complaint):
    (page := tmp_path / "page.md").write_text(text)
    with Reader(tmp_path, OTHER_MV) as reader, pytest.raises((AssertionError, ExampleError, OSError), match=complaint):
        follow(reader, blocks(page))


def test_a_script_is_typed_command_by_command():
    script = "$ a --b  # why\n\n# a remark\nc \\\n    d\ncat > e <<'END'\nf # g\n\nEND\nh\n"
    assert commands(script) == ["a --b", "c \\\n    d", "cat > e <<'END'\nf # g\n\nEND", "h"]


def test_the_readmes_command_for_the_tests_would_run_them():
    """It is the one command that cannot be run from here."""
    assert "`make test`" in README.read_text()
    planned = subprocess.run(["make", "-n", "test"], cwd=ROOT, capture_output=True, text=True, check=True).stdout
    assert re.search(r'(?m)^\.venv/bin/pytest .*"not long"', planned)
