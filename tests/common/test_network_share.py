"""The warning for a journal on a network share."""

import pytest

from gaugeline.common import network_share
from tests.support import needs_linux
from tests.support.stations import resistor


@pytest.mark.parametrize(
    ("outer", "inner", "warned"),
    [("ext4", "cifs", True), ("ext4", "nfs4", True), ("nfs", None, True), ("nfs", "ext4", False), ("xfs", None, False)],
)
def test_the_deepest_mount_decides(cli, tmp_path, monkeypatch, outer, inner, warned):
    needs_linux("the table of mounts")
    station = tmp_path / "line 1" / "station.toml"
    station.parent.mkdir()
    station.write_text(resistor(), "utf-8")
    mounts = f"/dev/sda1 / {outer} rw 0 0\n//server/a {tmp_path}/line cifs rw 0 0\n"
    if inner:
        mounts += f"//server/b {tmp_path}/line\\0401 {inner} rw 0 0\n"
    (tmp_path / "mounts").write_text(mounts, "utf-8")
    monkeypatch.setattr(network_share, "_MOUNTS", tmp_path / "mounts")
    for command in ("check", "inspect"):
        assert cli(command, station, "--simulate").err.count("is on a network share") == warned
