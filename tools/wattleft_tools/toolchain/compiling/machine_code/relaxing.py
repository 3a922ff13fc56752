"""Shorten RISC-V's calls. LLVM gives each eight bytes, and leaves it to a linker to find that two or four will do."""

from itertools import accumulate

# For each bit of a jump, from bit 2 upwards, the bit of the distance that it holds; or 0. See the RISC-V manual, vol. I.
_JAL = (*[0] * 10, *range(12, 20), 11, *range(1, 11), 20)
_BRANCH = (*[0] * 5, 11, *range(1, 5), *[0] * 13, *range(5, 11), 12)
_SHORT_JAL = (5, 1, 2, 3, 7, 6, 10, 8, 9, 4, 11)
_SHORT_BRANCH = (5, 1, 2, 6, 7, 0, 0, 0, 3, 4, 8)
_FORMS = {0x6F: _JAL, 0x63: _BRANCH, 0x2001: _SHORT_JAL, 0xA001: _SHORT_JAL, 0xC001: _SHORT_BRANCH, 0xE001: _SHORT_BRANCH}
_AUIPC, _OPCODE_JAL, _SHORTER = 0x17, 0x6F, {0x6F: 0xA001, 0xEF: 0x2001}  # `j` and `jal ra`, as `c.j` and `c.jal`


def _size(word: int) -> int:
    return 4 if word & 3 == 3 else 2


def _form(word: int) -> tuple[int, ...]:
    return _FORMS.get(word & (0x7F if _size(word) == 4 else 0xE003), ())


def _signed(value: int, top_bit: int) -> int:
    return (value ^ 1 << top_bit) - (1 << top_bit)


def relaxed(code: bytes) -> tuple[bytes, dict[int, int]]:
    """The code, which holds no data; and where each instruction has moved to."""
    words, goals, at = dict[int, int](), dict[int, int](), 0  # by old address; a jump's word is without its distance
    while at < len(code):
        word = int.from_bytes(code[at : at + (size := _size(code[at]))], "little")
        if word & 0x7F == _AUIPC:  # with the `jalr` after it
            jalr, size = int.from_bytes(code[at + 4 : at + 8], "little"), 8
            goals[at] = at + _signed(word >> 12 << 12, 31) + _signed(jalr >> 20, 11)
            word = jalr & 31 << 7 | _OPCODE_JAL
        elif bits := [(place, bit) for place, bit in enumerate(_form(word), 2) if bit]:
            goals[at] = at + _signed(sum((word >> place & 1) << bit for place, bit in bits), max(_form(word)))
            word &= ~sum(1 << place for place, _ in bits)
        words[at], at = word, at + size
    while True:  # no distance ever grows
        moved = dict(zip(words, accumulate(map(_size, words.values()), initial=0), strict=False))
        near = [at for at in goals if words[at] in _SHORTER and -2048 <= moved[goals[at]] - moved[at] < 2048]
        if not near:
            break
        words |= {at: _SHORTER[words[at]] for at in near}
    for at, goal in goals.items():
        distance = moved[goal] - moved[at]
        words[at] |= sum((distance >> bit & 1) << place for place, bit in enumerate(_form(words[at]), 2) if bit)
    return b"".join(word.to_bytes(_size(word), "little") for word in words.values()), moved
