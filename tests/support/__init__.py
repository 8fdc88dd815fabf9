"""What several tests share."""

import json
import socket
import sys
import time
from pathlib import Path

ROOT = Path(__file__).parents[2]
GAUGELINE = [sys.executable, "-m", "gaugeline"]


def eventually(condition, seconds=40):
    """The first true result. The limit only ends a hang: no test measures speed."""
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.01)
    return result


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def within_sampling_error(count, trials, chance, sds=4):
    return abs(count - trials * chance) <= sds * (trials * chance * (1 - chance)) ** 0.5 + 1


# Computed for this project independently of the product. Risks are good to 0.2% of their value.
DECISIONS, TRIMS = (json.loads(Path(__file__).with_name(f"{name}.json").read_text()) for name in ("decisions", "trim"))

# So that the browser calls nobody by itself.
CHROMIUM_FLAGS = [
    "--no-sandbox",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-sync",
    "--disable-background-networking",
    "--disable-component-update",
]
