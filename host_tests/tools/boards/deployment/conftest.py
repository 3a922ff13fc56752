import pytest

from support.command import run
from support.emulated_board import emulated_board
from wattleft_tools.simulation.host import find_board


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    """A shipped board, as machine code for the host."""
    folder = tmp_path_factory.mktemp("build")
    (folder / "board.py").write_text(find_board("esp32_bq76952").read_text().replace('"xtensawin"', '"x64"'))
    run("build", "--board", folder / "board.py", "--cell", "panasonic_18650pf", "-o", folder / "out")
    return folder / "out"


@pytest.fixture
def is_rp2():
    return False


@pytest.fixture
def device(tmp_path, is_rp2):
    with emulated_board(tmp_path, is_rp2) as found:
        yield found
