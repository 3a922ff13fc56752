"""Machine code from a translated module, by LLVM: for a board as a `.mpy` file, and for this computer."""
