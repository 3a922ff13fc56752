"""The gauge's number formats. Qn means that 1 is held as 2^n.

Current and charge are scaled by the profile's capacity, so one set of formats serves every size of cell.
"""

Share = int  # Q28: a fraction from -1 to 1
Soc = int  # Q16 of one cell's own capacity
Charge = int  # Q16 of the profile's capacity
FineCharge = int  # the same in Q28, as it is counted
Rate = int  # a current in C, Q10; positive charges
FineRate = int  # the same in Q24, as it is counted
Volts = int  # 1/16 mV
Energy = int  # Q20 of the profile's energy, for the average cell of the pack

# For other ratios
Q8 = int
Q10 = int
Q13 = int
Q14 = int
Q24 = int
Q26 = int
