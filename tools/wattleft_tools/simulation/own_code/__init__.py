"""Run the user's own MicroPython, a board file and the modules beside it, on a bench inside this process.

- Emulated, in simulated time: the shipped drivers' chips, found by their bus; `Pin`, `Signal`, `Timer`, `time`.
- Replaced by a stand-in, which does nothing and reads as 0: another device on a bus, `PWM`, `framebuf`, `bluetooth`,
  `network` (but Wi-Fi has always joined), a package on the board, a ready .mpy. Threads and `asyncio` tasks do not run.
- Passed over: a wait for a stand-in, or an error that its answer causes.
- A monitor or a current sensor of the user's runs against stand-ins, while the simulated pack rests.
- `open` and `os` work in a scratch folder. A data file beside the board file can be read, but is not deployed.

A module is part of the build if an `import` or `__import__("name")` leads to it, even within a function. It may not be
named `main`, `boot` or as a built-in module. `deploy` refuses a board that lacks what a boot is certain to import, and
warns of the other imports.
"""
