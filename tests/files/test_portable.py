"""What a real process does differently on Windows, tested on any system."""

import os

from support import people, spawn, write_basis


def test_a_pattern_reaches_purna_whole_and_piped_output_is_utf8(tmp_path):
    (folder := tmp_path / "učitel").mkdir()
    for name in "ab":
        people({"member_id": name}).write_csv(folder / f"{name}.csv")
    process = spawn(
        *("value", folder / "*.csv", "--basis", write_basis(tmp_path / "b.toml")),
        *("--out", folder / "out"),
        env=os.environ | {"PYTHONIOENCODING": "cp1252"},
        encoding="utf-8",
    )
    output, errors = process.communicate()
    assert process.returncode == 0, errors
    assert "2 valued" in output and "učitel" in output
