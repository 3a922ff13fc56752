"""Read a page's fenced blocks, and run them as its reader would. The tests and the pictures both do so."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path
from typing import Any, NamedTuple

from markdown_it import MarkdownIt

ROOT = Path(__file__).resolve().parents[2]
_CLONED = ("boards", "docs", "examples", "firmware", "tools")  # and the files at the top; no example may run the tests
_LONGEST_S = 300


class Block(NamedTuple):
    kind: str
    code: str
    after: str  # the kind of the block directly above it, if no prose lies between them


def blocks(page: Path, *kinds: str) -> list[Block]:
    """Those of these kinds, or all. An indented block has the kind "", as has a fence that names none."""
    found, after = [], ""
    for token in MarkdownIt().parse(page.read_text(encoding="utf-8")):
        if token.type in ("fence", "code_block"):
            found.append(Block(token.info, token.content, after))
        after = token.info if token.type == "fence" else ""
    return [block for block in found if not kinds or block.kind in kinds]


def commands(script: str) -> list[str]:
    """Each with its continued lines and its here-document, and without a prompt or a closing comment."""
    whole = r"""(?mx) ^(?:\$\ )? ( .*<<\ ?'?(\w+)'?.*\n (?:.*\n)*? \2$ | [^\s\#] (?:.*\\\n)* .* )"""
    return [text if ending else re.sub(r"\s+# .*$", "", text) for text, ending in re.findall(whole, script)]


class ExampleError(Exception):
    """An example did not end with the status 0."""


class Shell:
    """A terminal in a fresh copy of the project. Its folder and its variables last from one command to the next."""

    def __init__(self, scratch: Path) -> None:
        self.folder = scratch / "wattleft"
        for name in _CLONED:
            shutil.copytree(ROOT / name, self.folder / name, ignore=shutil.ignore_patterns("__pycache__", ".*_cache"))
        for file in filter(Path.is_file, ROOT.glob("[!.]*")):
            shutil.copy(file, self.folder)
        self.variables = {**os.environ, "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
        self._printed, self._left = scratch / "printed", scratch / "variables"

    @property
    def printed(self) -> str:
        """By the last command so far, on both its streams."""
        return self._printed.read_text(encoding="utf-8", errors="replace")

    def start(self, command: str, stdin: Any = subprocess.DEVNULL) -> subprocess.Popen:
        """It leads a process group, which is what Ctrl-C goes to."""
        words = ["bash", "-a", "-o", "pipefail", "-c", f'{command}\nstatus=$?; env -0 > "$0"; exit $status', self._left]
        with self._printed.open("w") as out:
            place = {"cwd": self.folder, "env": self.variables | {"PYTHONUNBUFFERED": "1"}, "start_new_session": True}
            return subprocess.Popen(words, stdin=stdin, stdout=out, stderr=out, **place)  # type: ignore[call-overload]

    def finish(self, process: subprocess.Popen, command: str) -> str:
        if status := process.wait(_LONGEST_S):
            raise ExampleError(f"{command}\nended with the status {status}:\n{self.printed}")
        self.variables = dict(pair.split("=", 1) for pair in self._left.read_text().split("\0") if pair)
        self.folder = Path(self.variables["PWD"])
        return self.printed

    def run(self, command: str) -> str:
        return self.finish(self.start(command), command)

    def run_python(self, code: str) -> str:
        return self.run(f"python - <<'END_OF_EXAMPLE'\n{code}END_OF_EXAMPLE")

    def run_page(self, page: Path) -> dict[str, str]:
        """Its `sh` and `python` blocks, which need nothing else. Returns what each command or script printed."""
        printed = {}
        for block in blocks(page, "sh", "python"):
            if block.kind == "python":
                printed[block.code] = self.run_python(block.code)
            else:
                printed |= {command: self.run(command) for command in commands(block.code)}
        return printed
