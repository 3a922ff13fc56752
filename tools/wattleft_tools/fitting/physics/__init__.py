"""Simulated cycler tests of a cell that a PyBaMM parameter set or a BPX file describes. It needs the `pybamm` extra."""
