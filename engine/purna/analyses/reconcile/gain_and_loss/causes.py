"""Which cause of leaving leads to which status, judged by the words in their names."""

import re
from collections.abc import Sequence

from purna.basis.schema import ANNIVERSARY
from purna.compiler.rules import Rules
from purna.names import DEATH, DISABILITY, SURVIVOR, fold

# Words in a status's name, and in the name of the cause that leads to it.
_LEADS_TO = (
    (DISABILITY.pattern, DISABILITY.pattern),
    (SURVIVOR.pattern, DEATH.pattern),
    ("defer|vested|leaver|tunda", "withdraw|termin|leav|resign|quit|turnover|keluar|berhenti"),
    ("", "retire|pensiun"),
)
_RETIRED = len(_LEADS_TO) - 1


def _kind(status: str) -> int:
    return next(k for k, (words, _) in enumerate(_LEADS_TO) if re.search(words, status, re.I))


def causes_behind(status: str, causes: Sequence[str]) -> list[bool]:
    """Which causes could have made an active member one of `status`."""
    if fold(status) in causes:
        return [cause == fold(status) for cause in causes]
    fitting = [bool(re.search(_LEADS_TO[_kind(status)][1], cause)) for cause in causes]
    if any(fitting):
        return fitting
    known = [ANNIVERSARY, *(words for _, words in _LEADS_TO)]
    return [not any(re.search(words, cause) for words in known) for cause in causes]


def status_after(rules: Rules, cause: str) -> str | None:
    """The inactive status that an exit most likely leads to, if the basis has one."""
    kind = next((k for k, (_, words) in enumerate(_LEADS_TO) if re.search(words, cause)), _RETIRED)
    statuses = list(dict.fromkeys(s.strip() for b in rules.spec.benefit for s in b.status or ()))
    statuses = [status for status in statuses if fold(status) != "active"]
    fitting = (status for k in (kind, _RETIRED) for status in statuses if _kind(status) == k)
    return next(fitting, next(iter(statuses), None))
