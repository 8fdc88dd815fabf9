"""What keeps a run of the tests honest, and the quick way in which they start programs."""

import signal
import subprocess
import sys

import pytest

from tests.support import PATIENCE, ROOT, eventually, needs_linux, quick_start


def test_every_test_that_is_listed_for_wine_exists():
    for line in (ROOT / ".ci/wine-tests").read_text("utf-8").splitlines():
        path, _, name = line.removeprefix("--deselect=").partition("::")
        assert (ROOT / path).exists(), line
        assert not name or f"def {name.partition('[')[0]}(" in (ROOT / path).read_text("utf-8"), line


def test_a_skip_with_no_known_excuse_fails_the_run(write, tmp_path):
    write("import pytest\ndef test_pty(): pytest.skip('no pty')\ndef test_late(): pytest.skip('no time')", "test_a.py")
    write("import pytest\npytest.skip('no library', allow_module_level=True)", "test_b.py")
    words = ["-p", "tests.conftest", "--rootdir", tmp_path, "-c", write("", "pytest.ini"), "--only-skip", "no pty$"]
    with (tmp_path / "out").open("wb") as out:
        start = f"import sys, pytest; sys.path.insert(0, {str(ROOT)!r}); sys.exit(pytest.main())"
        process = quick_start.start([sys.executable, "-c", start, *words, tmp_path], stdout=out)
    assert process.wait(PATIENCE) == pytest.ExitCode.TESTS_FAILED
    failed = [line.split()[1] for line in (tmp_path / "out").read_text().splitlines() if "did not run" in line]
    assert sorted(name.rpartition("test_")[2] for name in failed) == ["b.py", "late"]


def test_a_forked_program_has_its_own_arguments_folder_output_and_status(tmp_path, monkeypatch):
    needs_linux("fork")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("LOT", "L7")
    script = "import os, sys; print(sys.argv[1:], os.environ['LOT'], os.getcwd(), 'gaugeline' in sys.modules); exit(3)"
    with (tmp_path / "out").open("wb") as out:
        process = quick_start.start([sys.executable, "-c", script, "A17"], stdout=out)
    assert (type(process), process.wait(PATIENCE)) == (quick_start.ForkedProcess, 3)
    assert (tmp_path / "out").read_text() == f"['A17'] L7 {tmp_path} False\n"

    with quick_start.start([sys.executable, "-c", "import time; open('up', 'w').close(); time.sleep(999)"]) as process:
        eventually((tmp_path / "up").exists)
        with pytest.raises(subprocess.TimeoutExpired):
            process.wait(0.01)
        process.kill()
    assert process.returncode == -signal.SIGKILL
