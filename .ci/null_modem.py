"""Joins two ptys as a null-modem cable would, until it is killed. The arguments are the paths to give them."""

import os
import select
import sys
import tty
from pathlib import Path

ends = []
for name in sys.argv[1:]:
    master, slave = os.openpty()
    tty.setraw(slave)
    Path(name).unlink(missing_ok=True)
    Path(name).symlink_to(os.ttyname(slave))
    ends.append(master)
first, second = ends
while True:
    for end in select.select(ends, [], [])[0]:
        os.write(second if end == first else first, os.read(end, 4096))
