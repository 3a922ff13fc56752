"""Simulated cycler tests of a cell that a PyBaMM parameter set or a BPX file describes. It needs the `pybamm` extra.

A C/20 discharge, a 1C discharge and pulses are simulated in the Doyle-Fuller-Newman model at 25 degC, and then fitted
as recordings are. The capacity and the voltage limits are the set's unless they are given; another capacity scales the
cell, as one of under 0.1 Ah needs. A set has no current ratings.

The model needs a whole cell with an electrolyte. So sets of a half cell, lead-acid, an equivalent circuit or the MSMR
model are refused, as is a BPX file of a single-particle model, or one with its real parameters under `User-defined`.
"""
