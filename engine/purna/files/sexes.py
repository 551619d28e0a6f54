"""The codes for the sexes, in English and Indonesian."""

from collections.abc import Iterable

from purna.errors import InputError

_WITH_P_FEMALE = {"l": "M", "lk": "M", "laki-laki": "M", "laki laki": "M", "lakilaki": "M"}
_WITH_P_FEMALE |= {"laki - laki": "M", "pr": "F", "perempuan": "F"}
_WITH_P_MALE = {"pria": "M", "w": "F", "wanita": "F"}
SEXES = {"m": "M", "male": "M", "f": "F", "female": "F", **_WITH_P_FEMALE, **_WITH_P_MALE}


def meaning_of_p(source: str, codes: Iterable[str], fix: str) -> str:
    """`P` is perempuan (female) beside `L`, but pria (male) beside `W`. The codes are folded."""
    codes = set(codes)
    female, male = bool(codes & _WITH_P_FEMALE.keys()), bool(codes & _WITH_P_MALE.keys())
    if female == male:
        cause = (
            "`P` could be perempuan (female, as in L/P) or pria (male, as in P/W), and the "
            f"column has {'both' if male else 'neither'} of L and W."
        )
        raise InputError(source, "column sex", cause, fix)
    return "F" if female else "M"
