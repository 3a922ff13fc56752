"""Refuse a build that the board's own heap cannot hold. Where the estimate leaves a doubt, only warn."""

from contextlib import suppress
from typing import NamedTuple

from wattleft_tools.boards.building.bundle import Bundle
from wattleft_tools.boards.building.heap import heap_need
from wattleft_tools.boards.building.heap_advice import cures, in_kb
from wattleft_tools.errors import UserError
from wattleft_tools.toolchain.runtimes import Runtime, ScriptError


class Heap(NamedTuple):
    free: int  # bytes
    is_esp32: bool  # it keeps machine code outside its heap


def measure(board: Runtime) -> Heap:
    """What main.py would find, if nothing has been loaded since a soft reset."""
    board.run("import gc\ngc.collect()")
    free = board.evaluate("gc.mem_free()")
    with suppress(ScriptError):
        # An ESP32's heap can grow into all of the system's free blocks, and mem_free counts only the largest.
        board.run("import esp32")
        regions = board.evaluate("esp32.idf_heap_info(esp32.HEAP_DATA)")
        return Heap(free + sum(region[1] for region in regions) - max(region[2] for region in regions), True)
    return Heap(free, False)


class HeapCheck:
    """Only `allows` is quick enough to call while a board's watchdog waits."""

    def __init__(self, bundle: Bundle) -> None:
        self._bundle = bundle
        self._least, self._most = (heap_need(bundle.files, bundle.series, is_certain) for is_certain in (True, False))

    def allows(self, heap: Heap) -> bool:
        """Only what must stay in the heap counts. What loading adds is the margin for error."""
        return heap.free >= self._least.kept - self._least.machine_code * heap.is_esp32

    def report(self, heap: Heap, name: str) -> None:
        """Raises for a heap that is not allowed, and warns of one that is in doubt."""
        needed = self._most.to_load - self._most.machine_code * heap.is_esp32
        if heap.free < needed:
            shortage = f"{name} has {in_kb(heap.free)} of free heap, and the build needs about {in_kb(needed)} to load."
            if not self.allows(heap):
                raise UserError(f"{shortage} {cures(self._bundle, heap.is_esp32)}")
            print(f"{shortage} It may stop with a MemoryError. {cures(self._bundle, heap.is_esp32)}")
