"""The sections that say what a result was made from, and how sound its data was."""

from collections.abc import Mapping
from typing import Any

from purna.phrases import tr
from purna.privacy import without_cells
from purna.reporting.defaults import defaults_tables
from purna.reporting.document import Section, Table
from purna.wording import name_in_words

_INPUTS = {
    "census": tr("Census"),
    "old_census": tr("Last year's census"),
    "basis": tr("Basis"),
    "old_basis": tr("Last year's basis"),
    "new_basis": tr("Basis after the reform"),
    "movements": tr("Movements"),
    "scenarios": tr("Scenarios"),
    "assets": tr("Assets"),
    "last_year": tr("Last year"),
    "paths": tr("Paths"),
}


def record(manifest: Mapping[str, Any]) -> Section:
    """What an auditor needs to repeat the run."""
    rows: list[tuple[str, str, str]] = [
        (tr("Run"), f"purna {manifest['version']}, {manifest['finished']}", manifest["run_id"])
    ]
    for name, given in manifest["inputs"].items():
        label = _INPUTS.get(name, name_in_words(name))
        if name.endswith("census"):
            if "format" in given:  # a table in a warehouse
                rows.append((label, " ".join([given["name"], given.get("query", "")]).strip(), ""))
            rows += [(label, f["path"] or tr("In memory"), f["sha256"]) for f in given["files"]]
        elif name.endswith("basis"):
            rows.append((label, given["name"], given["basis"]))
            extended = given.get("extends", {})
            rows += [(tr("Which extends"), file, digest) for file, digest in extended.items()]
            rows += [(tr("Setting"), f"{key} = {z}", "") for key, z in given["settings"].items()]
            rows += [(tr("Table"), file, digest) for file, digest in given["tables"].items()]
        elif given:
            rows.append((label, given["name"], given["sha256"]))
    headers = [tr("Item"), tr("Name"), tr("SHA-256 hash, or the run's id")]
    return Section(tr("Record"), [Table(tr("The inputs"), headers, rows, page_rows=60)])


def data_quality(manifest: Mapping[str, Any], personal: bool) -> Section:
    """Cells that warnings quote from the census are shown only if `personal` data may be."""
    rows = manifest["rows"]
    text = (
        tr("Of {read:,} rows read, {rejected:,} could not be valued and are in no figure.", **rows)
        if rows["rejected"]
        else tr("Rows read: {read:,}. None was rejected.", **rows)
    )
    section = Section(tr("Data"), [text])
    if rows.get("left_out"):
        section.blocks.append(tr("Rows that the basis leaves out: {left_out:,}.", **rows))
    if rejects := list(manifest["rejects"].items()):
        headers = [tr("Cause"), tr("Rows")]
        section.blocks.append(Table(tr("Rows that were rejected"), headers, rejects))
    section.blocks += defaults_tables(manifest)
    shown = str if personal else without_cells
    for warning in manifest["warnings"]:
        section.blocks.append(tr("Warning: {text}", text=shown(warning)))
    for doubt in manifest.get("doubts", ()):
        particulars = {"name": doubt["name"], "text": shown(doubt["message"])}
        if doubt["acknowledged"]:
            section.blocks.append(tr("Acknowledged in the basis ({name}): {text}", **particulars))
        elif doubt.get("accepted"):
            section.blocks.append(tr("Accepted for this run ({name}): {text}", **particulars))
    return section
