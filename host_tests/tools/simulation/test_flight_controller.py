"""The emulated flight controller, against frames that the `dronecan` package has made."""

from itertools import chain

import dronecan
from dronecan.transport import Transfer

from wattleft_tools.simulation.flight_controller import FlightController

PROTOCOL = dronecan.uavcan.protocol
INFO = dronecan.uavcan.equipment.power.BatteryInfo(
    voltage=22.5, current=-3, remaining_capacity_wh=100, full_charge_capacity_wh=250, status_flags=511,
    state_of_health_pct=127, state_of_charge_pct=41, state_of_charge_pct_stdev=3, model_name="another maker's",
)  # fmt: skip


def frames(payload, **service):
    return Transfer(7, 33, payload=payload, **service).to_frames()


def tell(pilot, seconds, *transfers):
    for frame in chain(*transfers):
        pilot.hear(seconds, frame.message_id, frame.bytes)


def test_it_says_what_it_heard_until_it_gives_the_battery_up():
    pilot = FlightController()
    pilot.hear(0, 0x351, bytes(8))
    assert pilot.last_heard() is None
    aux = dronecan.ardupilot.equipment.power.BatteryInfoAux(voltage_cell=[3.75, 3.5])
    tell(pilot, 1, frames(PROTOCOL.NodeStatus()), frames(aux), frames(INFO))
    assert pilot.last_heard() == (
        "22.5 V, 3.0 A in, cells at 3.50 to 3.75 V, 41 % (deviation 3), 100.0 of 250.0 Wh left; it would arm"
    )
    tell(pilot, 6.1, frames(PROTOCOL.NodeStatus()))
    assert pilot.last_heard() == "no reading of the battery; it would not arm"


def test_a_damaged_transfer_is_dropped():
    pilot, flipped = FlightController(), frames(INFO)
    flipped[2].bytes[0] ^= 1
    tell(pilot, 0, flipped, frames(INFO)[1:], frames(INFO)[:2] + frames(INFO)[3:])
    assert pilot.battery is None


def test_a_node_that_was_unwell_blocks_arming_until_it_gives_its_name():
    pilot, well = FlightController(), frames(PROTOCOL.NodeStatus())
    tell(pilot, 0, frames(INFO), frames(PROTOCOL.NodeStatus(health=1)), well)
    assert not pilot.may_arm(0)
    tell(pilot, 0, frames(PROTOCOL.GetNodeInfo.Response(name="a"), dest_node_id=10, service_not_message=True), well)
    assert pilot.may_arm(0)
