"""The gauge's doubts in words: each names its likely cause and the cure. Only what shows them imports this."""

# In the order of the DOUBT_ bits
_SENTENCES = (
    "The voltage falls when the current says that the pack is charging: swap the shunt's sense wires, or the current's"
    " sign.",
    "The charge counted does not fit the pack's capacity: check the shunt's value, the number of cells in parallel and"
    " the profile.",
    "The voltage does not follow this cell's curve: check that the profile is of these cells, and then the number in"
    " series and the shunt's value.",
    "The capacity has changed abruptly, as if cells were replaced: if they were, make the gauge forget the old ones; if"
    " not, test the weakest cell.",
    "The pack is charged or drained with no current read: check the shunt's wires, and that nothing bypasses it.",
)


def in_sentences(doubts: int) -> "list[str]":
    known = len(_SENTENCES)
    return [
        _SENTENCES[k] if k < known else "Doubt %d: upgrade wattleft to read it." % (1 << k)
        for k in range(30)
        if doubts >> k & 1
    ]
