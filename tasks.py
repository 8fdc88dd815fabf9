"""Runs the demo, the tests or the linters, or builds the manual: python tasks.py demo|test|lint|docs|soak|fuzz|bench

It installs what the task needs into the folder .venv. Further arguments go to the task's last command.
"""

import hashlib
import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
ENVIRONMENT = ROOT / os.environ.get("VENV", ".venv")
PEERS = ENVIRONMENT.with_name(f"{ENVIRONMENT.name}-peers")


def python_in(environment: Path) -> str:
    return str(environment / ("Scripts/python.exe" if sys.platform == "win32" else "bin/python"))


PRODUCT = ["--editable", "."]
TESTS = ["--editable", ".[test]"]
LINTERS = ["--editable", ".[test,lint]"]
# Each task has its arguments for pip, and its commands as arguments for Python.
TASKS = {
    "demo": (PRODUCT, [["-m", "gaugeline", "demo", "--parts", "300"]]),
    # A test spends about two thirds of its time waiting for an instrument, so two cores keep six workers busy.
    "test": (TESTS, [["-m", "pytest", "-n", "6", "--dist", "worksteal"]]),
    "lint": (
        LINTERS,
        [
            ["-m", "ruff", "check", "."],
            ["-m", "ruff", "format", "--check", "."],
            ["-c", "from importlinter.cli import lint_imports_command as lint; lint()"],
            ["-m", "mypy", "--platform", "linux"],
            ["-m", "mypy", "--platform", "win32", "--cache-dir", ".mypy_cache/win32"],
        ],
    ),
    "docs": (["--editable", ".[docs]"], [["-m", "mkdocs", "build"]]),
    "soak": (TESTS, [["-m", "pytest", "-n", "4", "--dist", "worksteal", "-m", "soak", "--full", "-rP"]]),
    "fuzz": (TESTS, [["-m", "pytest", "-n", "2", "-m", "fuzz", "--full"]]),
    "bench": (TESTS, [["-m", "tests.benchmarks", "--peers", python_in(PEERS)]]),
}


def run(*command: str) -> None:
    # The tests start Python hundreds of times, which is slow without cached bytecode.
    variables = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}
    with subprocess.Popen(command, cwd=ROOT, env=variables) as process:
        try:
            process.wait()
        except KeyboardInterrupt:  # The command received Ctrl-C too, and gets the time to clean up.
            process.wait()
    if process.returncode:
        sys.exit(process.returncode)


def install(environment: Path, requirements: list[str]) -> None:
    """Run pip, unless it has already installed these requirements for this pyproject.toml."""
    digest = hashlib.sha256(repr(requirements).encode() + (ROOT / "pyproject.toml").read_bytes()).hexdigest()
    done = environment / f"installed-{digest[:12]}"
    if done.exists():
        return
    print(f"Installing into {environment}. The first time, this takes a minute or two.", file=sys.stderr)
    if not any(environment.glob("installed-*")):
        venv.create(environment, with_pip=True, symlinks=sys.platform != "win32")
    run(python_in(environment), "-m", "pip", "install", "--quiet", "--no-compile", *requirements)
    done.touch()


def main() -> None:
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("Gaugeline needs Python 3.11 or later.")
    if len(sys.argv) < 2 or sys.argv[1] not in TASKS:
        sys.exit(__doc__)
    requirements, commands = TASKS[sys.argv[1]]
    install(ENVIRONMENT, requirements)
    if sys.argv[1] == "bench":
        install(PEERS, ["openhtf>=1.6,<1.7", "suncal>=1.7,<1.8"])
    for command in commands[:-1]:
        run(python_in(ENVIRONMENT), *command)
    run(python_in(ENVIRONMENT), *commands[-1], *sys.argv[2:])


if __name__ == "__main__":
    main()
