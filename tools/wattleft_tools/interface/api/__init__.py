"""The homes of the public names. Programs import those from `wattleft_tools`, and not from here."""
