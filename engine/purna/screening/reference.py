"""The manual's tables of doubts, from `doubts.toml`."""

import sys
from collections.abc import Iterator
from pathlib import Path

from purna.doubts import doubt_table

START = "<!-- `make reference` writes the tables from engine/purna/doubts.toml. -->\n"
END = "<!-- End of the tables. -->\n"


def _lines() -> Iterator[str]:
    for heading, kinds in doubt_table().items():
        yield f"\n### {heading}\n"
        yield "| name | grade | raised when | a stop is only a warning if |\n|---|---|---|---|"
        for name, kind in kinds.items():
            when = kind["when"]
            if former := kind.get("formerly"):
                names = " or ".join(f"`{old}`" for old in former)
                when = f"{when.removesuffix('.')}. A basis may also acknowledge it as {names}."
            yield f"| `{name}` | {kind['grade']} | {when} | {kind.get('unless', '')} |"


def with_tables(page: str) -> str:
    """The page, with today's tables between its two marks."""
    before, after = page.partition(START)[0], page.partition(END)[2]
    return before + START + "\n".join(_lines()) + "\n\n" + END + after


if __name__ == "__main__":
    path = Path(sys.argv[1])
    path.write_text(with_tables(path.read_text("utf-8")), "utf-8")
