"""Translate one module of plain classes into flat functions over an array of words. It knows nothing of batteries.

layout      gives each field of each `@part` its word
methods     turns the private methods of other classes into functions
flattening  turns fields into words, and methods into functions
llvm        writes a function for LLVM, or refuses it
inlining    for bytecode, puts small functions in place; and `variables` shares out its locals
program     decides what becomes machine code; and `output` puts the rest together again
"""
