"""A short, fixed run of a board file. What a release sent in it is stored, and later ones are held to that."""

import contextlib
import io

from wattleft_tools.export import cell_module
from wattleft_tools.simulation.bench import Bench
from wattleft_tools.simulation.host import boot, on_bench
from wattleft_tools.simulation.pack import VirtualPack
from wattleft_tools.simulation.world import World


def sent_by(path, profile, folder, amps=-10):
    """The lines that it printed in 20 s of a steady load, and its last CAN frame of each kind."""
    bench, printed = Bench(), io.TextIOWrapper(io.BytesIO(), write_through=True)

    def stop():
        if world.seconds > 20:
            raise KeyboardInterrupt

    with on_bench(bench, path, cell_module(profile)) as (board, settings), contextlib.chdir(folder):
        bench.wire(board)
        amps = max(amps, -settings.discharge_ma / 2000)
        world = World(bench, VirtualPack(profile, settings.series, settings.parallel), lambda seconds: amps, 0)
        world.path.precharge_ohm = float("inf")
        world.watchers.append(stop)
        with contextlib.redirect_stdout(printed), contextlib.suppress(KeyboardInterrupt):
            boot()
    return printed.buffer.getvalue().splitlines(), {f"{id:X}": data.hex() for id, data in bench.can.frames.items()}
