"""The one place that knows what earlier releases left out of a manifest."""

from purna.results.manifest import Manifest

# What the silence of an earlier manifest meant, by the kind of result.
_MEANT: dict[str, Manifest] = {
    "comparison": {"by": None},
    "projection": {"beneficiaries_are": "pensions"},
    "reconciliation": {
        "period": 1.0,
        "by": None,
        "actives": {},
        "memos": {"spouses_not_reported": 0.0},
        "entrants_in_service_cost": False,
        "assets_shared_out": False,
        "service_cost_with_interest": False,
        "amended": None,
        "amended_for": 0.0,
        "own_scenarios": False,
    },
}


def upgraded(stored: Manifest) -> Manifest:
    """A manifest of any release, as this one would have written it."""
    manifest = _MEANT.get(stored["kind"], {}) | stored
    if funding := stored.get("funding"):  # a valuation's assets were not smoothed
        manifest["funding"] = {"actuarial_assets": funding["assets"]} | funding
    # Release 0.1.0 had only unnamed warnings. In 0.2.0 none stopped a run, or could be accepted.
    unnamed = [{"name": "", "message": text} for text in stored.get("warnings", ())]
    warning = {"grade": "warning", "acknowledged": False, "accepted": False}
    manifest["doubts"] = [warning | doubt for doubt in stored.get("doubts", unnamed)]
    return manifest
