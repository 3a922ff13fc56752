"""Simulated rides: a mass on a road with hills, lights and wind, at one row a second."""

from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter


class Vehicle(NamedTuple):
    kg: float
    drag_m2: float
    rolling: float
    cruise_m_s: float
    idle_w: float
    regained: float  # of the braking energy
    volts: float
    pack_wh: float


VEHICLES = {
    "robot": Vehicle(8, 0.05, 0.03, 0.25, 6, 0, 14.4, 40),
    "scooter": Vehicle(90, 0.5, 0.01, 5.5, 3, 0.3, 36, 280),
    "bike": Vehicle(110, 0.55, 0.007, 7.5, 3, 0, 48, 700),
    "car": Vehicle(2300, 0.8, 0.011, 27, 2000, 0.65, 400, 75_000),
}


def ride(vehicle, seconds, seed=0, grade=0.02):
    """The metres and the watts of each second. `grade` is the hills' standard deviation."""
    random = np.random.default_rng(seed)

    def wander(lasting_s):
        kept = np.exp(-1 / lasting_s)
        return lfilter([np.sqrt(1 - kept**2)], [1, -kept], random.normal(size=seconds))

    wanted = vehicle.cruise_m_s * (1 + 0.2 * wander(400)).clip(0.3) * (wander(90) > -1.1)
    m_s = lfilter([0.12], [1, -0.88], wanted)
    m_s[m_s < 0.02 * vehicle.cruise_m_s] = 0
    newtons = vehicle.kg * (9.81 * (vehicle.rolling + grade * wander(120)) + np.diff(m_s, prepend=0))
    wheel_w = m_s * (newtons + 0.6 * vehicle.drag_m2 * (m_s + 2 * wander(900)) ** 2)
    return m_s, vehicle.idle_w + np.where(wheel_w > 0, wheel_w / 0.85, wheel_w * vehicle.regained)
