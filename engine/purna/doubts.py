"""A doubt: something that is valid, but probably not what was meant. Any layer may return one.

`doubts.toml` says which doubts stop a run, and which are warnings.
"""

import tomllib
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from functools import cache
from importlib import resources
from typing import Any, Literal, TypedDict

from purna.errors import InputError
from purna.wording import counted

ALL = "all"  # accepts every doubt


class DoubtKind(TypedDict):
    grade: Literal["stop", "warning"]
    when: str


@cache
def doubt_table() -> dict[str, dict[str, DoubtKind]]:
    """Each kind of doubt, by its heading in the manual and then by its name."""
    return tomllib.loads(resources.files("purna").joinpath("doubts.toml").read_text("utf-8"))


def _matches(pattern: str, name: str) -> bool:
    wanted, given = pattern.split("."), name.split(".")
    pairs = zip(wanted, given, strict=False)
    return len(wanted) <= len(given) and all(part.isupper() or part == own for part, own in pairs)


@dataclass(frozen=True)
class Doubt:
    """`name` is stable: a kind, perhaps followed by a dot and a subject, as in `unused.bonus`.
    `message` gives the file, the place, the cause and the fix."""

    name: str
    message: str

    def __str__(self) -> str:
        return f"{self.message} [{self.name}]"

    @property
    def stops(self) -> bool:
        kinds = {name: kind for group in doubt_table().values() for name, kind in group.items()}
        matching = [pattern for pattern in kinds if _matches(pattern, self.name)]
        closest = max(matching, key=lambda pattern: sum(map(str.islower, pattern)), default=None)
        return closest is not None and kinds[closest]["grade"] == "stop"

    def is_among(self, names: Collection[str]) -> bool:
        """A name also stands for all the names that continue it after a dot."""
        return any(f"{self.name}.".startswith(f"{name}.") for name in names)


class Doubts:
    """The doubts of one run. Those that its bases acknowledge, or its caller accepts, are settled:
    they draw no warning and stop nothing."""

    def __init__(
        self, acknowledged: Collection[str], accepted: Collection[str], strict: bool = False
    ) -> None:
        self._acknowledged, self._accepted, self._strict = acknowledged, accepted, strict
        self.found: list[Doubt] = []

    def add(self, doubts: Iterable[Doubt]) -> list[Doubt]:
        """Note some doubts, and give those of them that are new warnings."""
        new = [doubt for doubt in dict.fromkeys(doubts) if doubt not in self.found]
        self.found += new
        return [doubt for doubt in new if not self.is_settled(doubt) and not doubt.stops]

    def _is_accepted(self, doubt: Doubt) -> bool:
        return ALL in self._accepted or doubt.is_among(self._accepted)

    def is_settled(self, doubt: Doubt) -> bool:
        return doubt.is_among(self._acknowledged) or self._is_accepted(doubt)

    def stopping(self, doubts: Iterable[Doubt] | None = None) -> list[Doubt]:
        """Those of some doubts, by default the run's own, that would stop the run."""
        candidates = self.found if doubts is None else doubts
        return [d for d in candidates if (d.stops or self._strict) and not self.is_settled(d)]

    def stop_if_any(self) -> None:
        refuse(self.stopping())

    def for_manifest(self) -> dict[str, Any]:
        """`doubts` holds them all, and `warnings` the messages of those that are not settled."""
        return {
            "warnings": [doubt.message for doubt in self.found if not self.is_settled(doubt)],
            "doubts": [
                {
                    "name": doubt.name,
                    "message": doubt.message,
                    "grade": "stop" if doubt.stops else "warning",
                    "acknowledged": doubt.is_among(self._acknowledged),
                    "accepted": self._is_accepted(doubt),
                }
                for doubt in self.found
            ],
        }


def refuse(doubts: Sequence[Doubt]) -> None:
    """Stop the run if there are any doubts, with all of them and the ways to go on."""
    if not doubts:
        return
    names = list(dict.fromkeys(doubt.name for doubt in doubts))
    listed = "".join(f"\n  {doubt}" for doubt in doubts)
    if any(doubt.stops for doubt in doubts):
        cause = f"the figures would probably be wrong, because of {counted(len(doubts), 'doubt')}:"
    else:
        cause = f"the run is strict, and has {counted(len(doubts), 'warning')}:"
    flags = " ".join(f"--accept {name}" for name in names)
    quoted = ", ".join(f'"{name}"' for name in names)
    fix = (
        f"Correct the input. If it is right, add {flags}\n"
        f"or write under [checks] in the basis: acknowledged = [{quoted}]"
    )
    raise InputError("", "", cause + listed, fix)


class HasDoubts:
    """A result of the API, which carries the doubts of its run."""

    manifest: dict[str, Any]

    @property
    def warnings(self) -> list[str]:
        """The messages of the doubts that are neither acknowledged nor accepted."""
        return list(self.manifest["warnings"])

    @property
    def doubts(self) -> list[dict[str, Any]]:
        """Every doubt: its `name`, `message` and `grade`, and if `acknowledged` or `accepted`."""
        return list(self.manifest["doubts"])
