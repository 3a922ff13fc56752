from wattleft_tools.commands._board import Port


def command(port: Port = None) -> None:
    """Clear a latched BMS once its cause is mended, and restart it. Its switches are open meanwhile."""
    from wattleft_tools.deployment.clearing import clear_latch
    from wattleft_tools.deployment.ports import choose_port

    port = choose_port(port)
    causes = clear_latch(port)
    print(f"Cleared on {port}: {causes}. What is still wrong will latch again." if causes else "Nothing was latched.")
