"""Only what does not depend on the clock: the times are benchmarks, not tests."""

import json

from support.command import run


def test_no_step_and_no_pass_allocates():
    found = json.loads(run("bench", "--json").out)
    runs = [*found["viper"].values(), *found["bytecode"].values(), found["bms"]]
    assert [one["allocated_bytes"] for one in runs] == [0] * 7
    assert found["ekf"]["allocated_bytes"] > 0
