"""Translate one module of plain classes into flat functions over an array of words. It knows nothing of batteries.

layout      gives each field of each `@part` its word
methods     turns the private methods of other classes into functions
flattening  turns fields into words, and methods into functions
function    checks the subset that machine code can be made from
inlining    puts small functions in place, and folds constants
variables   shares out the locals
output      puts the module together again
viper       spells what `@fast` leads to as viper; the rest stays bytecode
llvm        spells the same functions for a host's compiler
"""

from wattleft_tools.toolchain.compiling.translating.program import Program
from wattleft_tools.toolchain.compiling.translating.syntax import Untranslatable

__all__ = ["Program", "Untranslatable"]
