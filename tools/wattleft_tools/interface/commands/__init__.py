"""One module per subcommand, each with a `command` function.

They import numerical libraries inside that function, so that `--help` stays quick.
"""
