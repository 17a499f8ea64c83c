"""The command line: argument parsing and printing, nothing else."""

import atexit
import errno
import gc
import io
import os
import signal
import sys
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

import q2237dask
from q2237dask.cli import analysis, data_files, follow_up, lenses, planning, surveys
from q2237dask.cluster.environment import OWN_PROCESS
from q2237dask.errors import InputError

# How --help lists the commands.
GROUPS = {
    "Start here": ("run", "lenses", "data", "init"),
    "Work with a finished run": ("report", "export", "delays", "forecast", "parallax", "movie"),
    "Many lenses and long runs": ("survey", "plan", "status", "job-script"),
    "Simulate and check": ("simulate", "campaign", "calibrate"),
    "Make patterns and networks": ("pattern", "convert", "pretrain"),
}


class _GroupedCommands(TyperGroup):
    """Lists the commands under the headings of `GROUPS`."""

    def format_commands(self, ctx: Any, formatter: Any) -> None:
        """Write each group, with the first sentence of each command's help."""
        width = max(map(len, self.commands))
        for heading, names in GROUPS.items():
            with formatter.section(heading):
                formatter.write_dl(
                    [(n.ljust(width), self.commands[n].get_short_help_str(200)) for n in names]
                )


app = typer.Typer(
    cls=_GroupedCommands,
    epilog="To try it: q2237dask run demo --estimator pretrained --out demo",
    help="Turn the light curves of a lensed quasar into velocity, mean stellar mass and disk size.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for commands in (analysis, surveys, planning, follow_up, data_files, lenses):
    app.add_typer(commands.app)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"q2237dask {q2237dask.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Options before the command."""


def main() -> None:
    """Run the command line. A user's mistake or a full disk ends it with status 2."""
    os.environ[OWN_PROCESS] = "yes"
    # Dask is the parallelism. BLAS's idle threads spin, and add a third to a quick run's CPU time.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Loading the libraries makes many objects and no garbage, and each look through them is slow.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    # Told to end, as by a queue or a closed terminal, leave as on Ctrl-C, which cancels the jobs.
    for name in ("SIGTERM", "SIGHUP"):
        if hasattr(signal, name) and signal.getsignal(getattr(signal, name)) == signal.SIG_DFL:
            signal.signal(getattr(signal, name), signal.default_int_handler)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # names that the terminal cannot show
    try:
        app(prog_name="q2237dask")
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EACCES, errno.EROFS):
            raise
        print(f"error: {error}. What was finished is kept.", file=sys.stderr)
        sys.exit(2)
