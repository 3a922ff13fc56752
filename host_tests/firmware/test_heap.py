from wattleft_tools.toolchain.runtimes import run_script


def test_after_make_room_a_call_frame_needs_no_search():
    """The first free space is then so wide that a small object and a large one come to lie side by side."""
    script = """
import gc
from wattleft._heap import make_room
crumbs = [None] * 800
gc.collect()
for at in range(800):
    crumbs[at] = object()
for at in range(0, 800, 2):
    crumbs[at] = None
zero = (0,)
gc.collect()
before = -id(object()) + id(zero * 40)
make_room()
print(before > 4000, 0 < -id(object()) + id(zero * 40) < 200)
"""
    assert run_script(script, "micropython") == "True True\n"
