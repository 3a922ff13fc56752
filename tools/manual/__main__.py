"""python -m manual"""

from pathlib import Path

from manual import reference
from wattleft_tools.files import write_all

ROOT = Path(__file__).resolve().parents[2]


def main(root: Path = ROOT) -> None:
    pages = reference.pages(root)
    write_all(root / reference.FOLDER, {name: text.encode() for name, text in pages.items()})
    print(f"Wrote {', '.join(pages)} in {reference.FOLDER}.")


if __name__ == "__main__":
    main()
