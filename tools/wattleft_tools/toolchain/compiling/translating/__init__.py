"""Translate one module of plain classes into flat functions over an array of words. It knows nothing of batteries.

layout      gives each field of each `@part` its word
methods     turns the private methods of other classes into functions
flattening  turns fields into words, and methods into functions
llvm        writes a function for LLVM, or refuses it
inlining    for bytecode, puts small functions in place; and `variables` shares out its locals
program     decides what becomes machine code; and `output` puts the rest together again

A `@fast` function, and all that it calls, must keep to whole numbers, `if`, `while`, `for` over a `range` or a list of
parts, `min`, `max`, `abs`, `len`, and calls by position without recursion. Anything else is refused, with its file and
line. So is a local that hides another name of its module, and a name that begins with `_` and a digit.

Machine code raises what Python would for a bad index, a division by 0 or a negative shift. It does not notice an
overflow, so every value must stay within +-2^30. The output is never edited, or kept in the repository.
"""
