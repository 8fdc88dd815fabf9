"""The manual's examples that need a running daemon, typed into a shell as they are printed."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support import manual_page
from tests.support.stations import example

GOOD_PART = "[simulation.channels.resistance]\nvalue = 1500.0\n"


@pytest.mark.parametrize(("page", "answers"), [("http.md", 1), ("access.md", 2)])
def test_each_request_gets_the_answer_that_the_page_shows(page, answers, program, daemon, write, tmp_path):
    program("curl")
    program("openssl")
    station = example("resistors").replace("[simulation.channels.resistance]\n", GOOD_PART)
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    running, printed, compared = None, "", 0
    for language, text in re.findall(r"```(\w+)\n(.*?)```", manual_page(page), re.S):
        if language == "toml":
            # The test's station keeps its own address, which is a free port on loopback.
            station = station.replace("[http]\n", re.sub(r"listen = .*\n", "", text))
            if running:
                running.stop()
            running = None
        elif language == "json":
            assert json.loads(printed).items() >= json.loads(text).items()
            compared += 1
        else:
            if text.startswith("curl"):
                running = running or daemon(write(station), "--simulate")
                text = text.replace(":8080", f":{running.port}").replace("curl", "curl --fail --noproxy 127.0.0.1")
            printed = subprocess.check_output(["sh", "-ec", text], cwd=tmp_path, env=os.environ | {"PATH": path})
    assert compared == answers
