"""Which port a command means."""

from serial.tools import list_ports

from wattleft_tools.errors import UserError


def choose_port(port: str | None) -> str:
    """`port`, or else the one USB serial port. Between several there is no safe guess."""
    if port is not None:
        return port
    found = sorted(info.device for info in list_ports.comports() if info.vid is not None)
    if not found:
        raise UserError("No board is connected by USB. Plug one in, or name its port with --port.")
    if len(found) > 1:
        raise UserError(f"Several boards are connected ({', '.join(found)}). Name one with --port.")
    return found[0]
