from wattleft_tools.interface.commands._board import USUAL_NAME, PackName


def command(name: PackName = None) -> None:
    """Print a dashboard to paste into Home Assistant's raw configuration editor.

    It expects the entities' original identifiers.
    """
    from wattleft_tools.boards.dashboard import dashboard

    print(dashboard(USUAL_NAME if name is None else name), end="")
