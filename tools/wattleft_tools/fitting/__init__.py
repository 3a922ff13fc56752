"""From recordings to a cell profile.

`fit` works out the SOC in each file by itself. These modules decide what it believes, and what it reports:

    rated_capacity  a whole discharge overrules a wrong rating; trips that are far from the rating are refused
    counted         a slow, warm discharge from full to the cut-off sets the capacity, if the next charge bears it out
    disagreement    a file that points to another capacity is named; `fit` leaves one out that is far off
    other_cell      files that seem to be of two cells settle nothing, and are refused if they are far apart
    excerpt         of a long log in service, only the cycles around the deepest discharge are fitted
    uncertainty     which of the capacity, the curve and the resistance are settled
"""

from wattleft_tools.fitting.chemistries import CHEMISTRIES
from wattleft_tools.fitting.fit import Fit, Run, fit_cell
from wattleft_tools.fitting.ratings import Ratings
from wattleft_tools.fitting.solver import STEPS

__all__ = ["CHEMISTRIES", "STEPS", "Fit", "Ratings", "Run", "fit_cell"]
