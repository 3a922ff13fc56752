"""The type checker holds each shipped monitor and link to its interface here. Add a line for a new one."""

from wattleft.drivers.bq76952 import BQ76952
from wattleft.drivers.jbd import JBD
from wattleft.drivers.jk import JK
from wattleft.drivers.jk_pb import JKPB
from wattleft.drivers.shunt_monitor import ShuntMonitor
from wattleft.drivers.unswitched import Unswitched
from wattleft.interfaces import FullMonitor, Link, Monitor
from wattleft.links.button import ClearButton
from wattleft.links.dronecan import DroneCan
from wattleft.links.inverter import Pylontech, Sma, Victron
from wattleft.links.key import KeySwitch
from wattleft.links.mqtt import Mqtt
from wattleft.links.range import Range
from wattleft.links.telemetry import Telemetry
from wattleft.links.vesc import Vesc

# One a line, since mypy does not hold the items of a list of classes to a protocol.
bq76952: type[FullMonitor] = BQ76952
jbd: type[Monitor] = JBD
jk: type[Monitor] = JK
jk_pb: type[Monitor] = JKPB
shunt_monitor: type[Monitor] = ShuntMonitor
unswitched: type[Monitor] = Unswitched

button: type[Link] = ClearButton
dronecan: type[Link] = DroneCan
key: type[Link] = KeySwitch
mqtt: type[Link] = Mqtt
pylontech: type[Link] = Pylontech
range_link: type[Link] = Range
sma: type[Link] = Sma
telemetry: type[Link] = Telemetry
vesc: type[Link] = Vesc
victron: type[Link] = Victron
