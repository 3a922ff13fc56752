"""Code that is needed only at a boot need not stay in RAM."""

import sys


def unload(module: str) -> None:
    """Its RAM is free once nothing else refers to it. The next import reads its file again."""
    if sys.implementation.name == "micropython":
        package, name = module.rsplit(".", 1)
        del sys.modules[module]
        delattr(sys.modules[package], name)
