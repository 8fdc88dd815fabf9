"""The `gaugeline` command."""

import os
import sys
from typing import Annotated

import typer

from gaugeline.cli import (
    archive,
    bench,
    connect,
    daemon,
    gauge,
    history,
    lot,
    mark,
    plan,
    records,
    report,
    service,
    setup,
)
from gaugeline.cli.output import print_note
from gaugeline.cli.study import commands as study
from gaugeline.common.console import prepare_streams
from gaugeline.common.errors import JournalError, UsageError
from gaugeline.common.signals import handling_stop
from gaugeline.records.fault import Fault

# The exit status that typer gives for any KeyboardInterrupt.
_INTERRUPTED = 130

app = typer.Typer(
    help="Inspect parts: a verdict with a known risk, for the fewest readings.",
    epilog="Exit status: 0 done or all accepted, 1 rejected or failed its check, 2 wrong usage or file, 3 fault.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)
for command in (
    daemon.demo,
    setup.setup,
    connect.connect,
    bench.init,
    bench.check,
    bench.read,
    plan.plan,
    gauge.calibrate,
    gauge.prove,
    bench.inspect,
    daemon.run,
    bench.clear,
    bench.give_up,
    daemon.sim,
    gauge.trim,
    gauge.compare,
    gauge.drift,
    records.export,
    lot.lot,
    report.report,
    mark.mark,
    history.history,
    records.verify,
    records.replay,
    records.backup,
    archive.archive,
    records.restore,
    records.schema,
):
    app.command()(command)
app.add_typer(study.app, name="study")
app.add_typer(service.app, name="service")


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"gaugeline {version('gaugeline')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    pass


def main() -> None:
    # The matrices are small, and a pool of spinning threads would only compete with the line.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    prepare_streams()
    # A request to stop becomes an exception, so that clean-up steps run, drafts are removed and a trim is undone.
    with handling_stop() as stop:
        try:
            app(windows_expand_args=False)  # Otherwise Windows would expand a part id such as A*.
        except (SystemExit, KeyboardInterrupt) as ending:
            if stop.exit_status and getattr(ending, "code", _INTERRUPTED) == _INTERRUPTED:
                sys.exit(stop.exit_status)
            raise
        except UsageError as error:
            print_note(f"error: {error}")
            sys.exit(2)
        except (Fault, JournalError) as error:
            print_note(f"error: {error}")
            sys.exit(3)
        except OSError as error:
            print_note(f"error: {error.filename or 'output'}: {error.strerror}; check the path and its disk")
            sys.exit(3)
