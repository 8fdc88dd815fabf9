"""A driver that lies beside the station file, with no package."""

import sys

import pytest

DRIVER = """
from gaugeline.plugin import Driver

class Fixed(Driver):
    def connect(self): pass
    def close(self): pass
    def read(self, source): return {value}
"""
FILE = """
station.name = "own"
instruments.it.driver = "{driver}"
channels.x = {{ instrument = "it", noise = 0.01 }}
recipes.a.characteristics.x = {{ lower = 1, upper = 2 }}
"""


def test_two_folders_may_have_a_driver_of_the_same_name(cli, write, tmp_path):
    for folder, value in (("good", 1.5), ("bad", 2.5)):
        (tmp_path / folder).mkdir()
        write(DRIVER.format(value=value), f"{folder}/serial.py")
        write(FILE.format(driver="serial:Fixed"), f"{folder}/station.toml")
    assert [cli("inspect", f"{folder}/station.toml").status for folder in ("good", "bad", "good")] == [0, 1, 0]
    import serial

    assert hasattr(serial, "Serial")


def test_it_may_import_its_neighbours_and_an_edit_is_taken_up(cli, write, tmp_path):
    write("VALUE = 1.25", "neighbour_of_the_driver.py")
    write("from neighbour_of_the_driver import VALUE" + DRIVER.format(value="VALUE"), "mine.py")
    path = write(FILE.format(driver="mine:Fixed"))
    assert cli("read", path, "x", "--json").row["value"] == 1.25
    write(DRIVER.format(value=1.75), "mine.py")
    assert cli("read", path, "x", "--json").row["value"] == 1.75
    assert str(tmp_path) not in sys.path


@pytest.mark.parametrize(
    ("driver", "source", "message"),
    [
        ("other:Fixed", DRIVER, "there is no file"),
        ("mine:Fixd", DRIVER, "did you mean 'Fixed'"),
        ("../mine:Fixed", DRIVER, 'write it as "my_module:MyDriver"'),
        ("mine:Fixed", "\nimport absent_library", "mine.py, line 2, fails with ModuleNotFoundError"),
        ("mine:Fixed", "def (", "SyntaxError"),
        ("mine:Fixed", "raise SystemExit(0)", "SystemExit"),
        ("mine:Fixed", "class Fixed: pass", "must be a subclass"),
        ("mine:Fixed", DRIVER.replace("def close", "def shut"), "lacks the method close"),
    ],
    ids=range(8),
)
def test_a_wrong_driver_is_one_message(cli, write, driver, source, message):
    write(source.format(value=1), "mine.py")
    outcome = cli("check", write(FILE.format(driver=driver)))
    assert outcome.status == 2
    assert "line 3: instruments.it.driver" in outcome.err
    assert message in outcome.err
