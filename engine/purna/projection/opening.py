"""What a run needs to know of a projection before the kernels are loaded."""

from purna.compiler.load import Basis
from purna.names import column_name


def hiring_columns(*bases: Basis) -> list[str]:
    return [column_name(name) for basis in bases if (name := basis.spec.projection.hire_within)]


def entrants_hash(basis: Basis) -> str | None:
    """Of any file of entrants that a basis holds."""
    hashes: dict[str | None, str] = basis.hashes()["tables"]
    return hashes.get(basis.spec.projection.entrants)
