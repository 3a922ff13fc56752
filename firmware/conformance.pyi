"""The type checker holds each shipped monitor, sensor and link to its interface here. Add a line for a new one."""

from wattleft.drivers.bq76952 import BQ76952
from wattleft.drivers.ina219 import INA219
from wattleft.drivers.ina226 import INA226
from wattleft.drivers.ina228 import INA228
from wattleft.drivers.jbd import JBD
from wattleft.drivers.jk import JK
from wattleft.drivers.jk_pb import JKPB
from wattleft.drivers.shunt_monitor import ShuntMonitor
from wattleft.drivers.thermistor import Thermistor
from wattleft.drivers.unswitched import Unswitched
from wattleft.interfaces import CurrentSensor, FullMonitor, Link, Monitor, Thermometer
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

ina219: type[CurrentSensor] = INA219
ina226: type[CurrentSensor] = INA226
ina228: type[CurrentSensor] = INA228
thermistor: type[Thermometer] = Thermistor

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
