"""Finding the formulas of a basis, from the declarations of its keys."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import Any, get_type_hints

from msgspec import Struct

from purna.basis.schema import BasisFile, Formula, Mark, MeanOf

Path = tuple[str | int, ...]
_ONE_FORMULA = Formula, Formula | None
_NAMED_FORMULAS = dict[str, Formula], dict[str, Formula | MeanOf]


@dataclass(frozen=True)
class Site:
    """A key that takes a formula."""

    path: Path  # in the document
    place: str  # the same, as a message names it
    formula: Formula | None
    marks: tuple[object, ...]

    @property
    def key(self) -> str:
        return str(self.path[-1])

    def holder(self, document: Any) -> Any:
        """The table of a document that holds this key, or an empty one if there is none."""
        for step in self.path[:-1]:
            document = document.get(step, {}) if isinstance(document, dict) else document[step]
        return document


@cache
def _declared(section: type) -> list[tuple[str, Any, tuple[object, ...]]]:
    """Each key of a section, with its type and its marks."""
    plain, annotated = get_type_hints(section), get_type_hints(section, include_extras=True)
    return [(key, plain[key], getattr(annotated[key], "__metadata__", ())) for key in plain]


def marked(section: type, mark: Mark) -> tuple[str, ...]:
    return tuple(key for key, _, marks in _declared(section) if mark in marks)


def sites(value: object, path: Path = (), place: str = "") -> Iterator[Site]:
    """Every key within a basis, or a part of one, that takes a formula, even if it is unset."""
    if isinstance(value, Struct):
        for key, kind, marks in _declared(type(value)):
            own, where = getattr(value, key), f"{place}.{key}".lstrip(".")
            if kind in _ONE_FORMULA:
                yield Site((*path, key), where, own, marks)
            elif kind in _NAMED_FORMULAS:
                for name, formula in own.items():
                    if not isinstance(formula, MeanOf):
                        yield Site((*path, key, name), f"{where}.{name}", formula, marks)
            elif kind == dict[str, dict[str, Formula]]:
                for part, named in own.items():
                    for name, formula in named.items():
                        yield Site(
                            (*path, key, part, name), f"{where}.{part}.{name}", formula, marks
                        )
            else:
                yield from sites(own, (*path, key), where)
    elif isinstance(value, dict):
        for name, item in value.items():
            yield from sites(item, (*path, name), f"{place}.{name}")
    elif isinstance(value, tuple):
        for k, item in enumerate(value):
            where = f"{place}.{item.name}" if place == "benefit" else f"{place}[{k + 1}]"
            yield from sites(item, (*path, k), where)


def formulas(spec: BasisFile) -> dict[str, Formula]:
    """The formulas that a basis gives, by their places."""
    return {site.place: site.formula for site in sites(spec) if site.formula is not None}


def formulas_outside(spec: BasisFile, *sections: str) -> list[Formula]:
    """The formulas that a basis gives, but for those of some sections."""
    others = (site for site in sites(spec) if site.path[0] not in sections)
    return [site.formula for site in others if site.formula is not None]
