"""The `gaugeline` command."""

import gc
import os
import sys
from collections.abc import Callable
from itertools import chain
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from gaugeline.cli import (
    archive,
    bench,
    connect,
    daemon,
    gauge,
    history,
    init,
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
from gaugeline.common.version import VERSION
from gaugeline.records.fault import Fault

# The exit status that typer gives for any KeyboardInterrupt.
_INTERRUPTED = 130

# The help lists the commands in this order, under these headings.
_COMMANDS: dict[str, list[Callable[..., None] | typer.Typer]] = {
    "Start here": [daemon.demo, setup.setup, init.init, bench.check, bench.inspect, daemon.run],
    "Read the results": [lot.lot, report.report, records.export, history.history],
    "Learn what a gauge can decide": [connect.connect, bench.read, plan.plan, study.app, daemon.sim],
    "Keep the gauge true": [gauge.calibrate, gauge.prove, gauge.trim, gauge.compare, gauge.drift],
    "Run the line": [service.app, bench.clear, bench.give_up, mark.mark],
    "Check and keep the records": [
        records.verify,
        records.replay,
        records.backup,
        archive.archive,
        records.restore,
        records.schema,
    ],
}


class _GroupedByJob(TyperGroup):
    def format_commands(self, ctx: Any, formatter: Any) -> None:
        width = max(map(len, self.commands))
        for job, commands in _COMMANDS.items():
            names = map(_name_of, commands)
            with formatter.section(job):
                formatter.write_dl([(name.ljust(width), self.commands[name].get_short_help_str(200)) for name in names])


def _name_of(command: Callable[..., None] | typer.Typer) -> str:
    return str(command.info.name) if isinstance(command, typer.Typer) else command.__name__.replace("_", "-")


app = typer.Typer(
    cls=_GroupedByJob,
    help="Inspect parts: a verdict with a known risk, for the fewest readings.",
    epilog="Exit status: 0 done or all accepted, 1 rejected or failed its check, 2 wrong usage or file, 3 fault.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)
for command in chain.from_iterable(_COMMANDS.values()):
    if isinstance(command, typer.Typer):
        app.add_typer(command)
    else:
        app.command()(command)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"gaugeline {VERSION}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    pass


def main() -> None:
    # The matrices are small, and a pool of spinning threads would only compete with the line.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # A journal is read in batches. With the usual threshold, each batch would be searched for garbage several times.
    gc.set_threshold(10_000)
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
