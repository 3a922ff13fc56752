"""Only what does not depend on the clock: the times are benchmarks, not tests."""

import json


def test_no_step_and_no_pass_allocates(wattleft):
    found = json.loads(wattleft("bench", "--json").stdout)
    runs = [*found["viper"].values(), *found["bytecode"].values(), found["bms"]]
    assert [run["allocated_bytes"] for run in runs] == [0] * 7
    assert found["ekf"]["allocated_bytes"] > 0
