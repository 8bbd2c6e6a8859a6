"""The command. Each subcommand imports what it needs, so that help and errors come at once."""

import argparse
import io
import sys
import tomllib
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from bayescop._version import __version__
from bayescop.runtime.errors import BayescopWarning, InputError, announce, printable
from bayescop.runtime.read_options import READ_OPTIONS

BAD_INPUT, NOT_CONVERGED, INTERRUPTED = 2, 3, 130


def _number_or_text(text: str) -> int | str:
    return int(text) if text.isdecimal() else text


def _add_reading_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("reading options, for a file that does not speak for itself")
    for name, (types, meaning) in READ_OPTIONS.items():
        how: dict[str, Any] = {
            "type": _number_or_text if int in types else str,
            "nargs": "+" if list in types else None,
        }
        if types == (str, list):  # The file's name may follow, so each item takes a flag of its own.
            how, meaning = {"action": "append"}, f"{meaning} (repeat the flag for several)"
        if bool in types:
            how = {"action": "store_true", "default": None}
        group.add_argument(f"--{name.replace('_', '-')}", help=meaning, **how)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="bayescop",
        description="VaR and ES with uncertainty bands, from heavy-tailed margins and a copula.",
        epilog="Exit codes: 0 done, 2 bad input, 3 a fit failed or did not converge, 130 interrupted.",
    )
    parser.add_argument("--version", action="version", version=f"bayescop {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)

    def command(name: str, meaning: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=meaning, description=meaning)

    demo = command("demo", "fit simulated data, and set the true risk beside the bands")
    demo.add_argument("--seed", type=int, default=1, help="seed of the data and the sampler (default 1)")
    inspect = command("inspect", "show what is understood of a data file")
    inspect.add_argument("file", type=Path, metavar="FILE")
    init = command("init", "write a commented starting study for data files")
    init.add_argument("files", type=Path, nargs="+", metavar="FILE")
    init.add_argument(
        "--out", type=Path, default=Path("study.toml"), metavar="FILE", help="default study.toml"
    )
    init.add_argument(
        "--kind",
        choices=["portfolio", "insurance", "extremes", "loans"],
        help="the kind of study (default: the one that suits the files)",
    )
    runs = [
        command("run", "run a study, and write its report"),
        command("backtest", "backtest a study's models"),
    ]
    for each in runs:
        each.add_argument("study", type=Path, metavar="STUDY.toml")
        each.add_argument(
            "--data",
            type=Path,
            action="append",
            default=[],
            metavar="FILE",
            help="a file to read instead of the study's, or the folder of its files",
        )
        each.add_argument("--cluster", metavar="ADDRESS", help="a Dask scheduler to run the fits on")
    for each in (demo, *runs):
        each.add_argument(
            "--out", type=Path, metavar="DIR", help="folder for the results (default results/NAME)"
        )
        each.add_argument("--workers", type=int, metavar="N", help="cores to use (default all)")
    for each in (inspect, init):
        _add_reading_options(each)
    return parser


def _init(files: Sequence[Path], out: Path, kind: str | None, options: dict[str, Any]) -> None:
    from bayescop.runtime.files import write_text
    from bayescop.study.starter import starting_study

    if out.exists():
        raise InputError(f"{out} exists already. Choose another name with --out.")
    text = starting_study(files, out.parent, options, kind=kind)
    write_text(out, text)
    written = tomllib.loads(text)["kind"]
    choice = "" if kind else " (--kind chooses another)"
    task = "Put in your exposures" if written == "portfolio" else "Read it through"
    print(printable(f"Wrote {out}, a study of the kind {written}{choice}. {task}, then: bayescop run {out}"))


def _execute(arguments: argparse.Namespace) -> int:
    options = {name: value for name in READ_OPTIONS if (value := getattr(arguments, name, None)) is not None}
    for name, value in options.items():
        if READ_OPTIONS[name][0] == (str, list) and len(value) == 1:
            options[name] = value[0]
    if arguments.command == "inspect":
        from bayescop.data import describe

        print(describe(arguments.file, **options))
        return 0
    if arguments.command == "init":
        _init(arguments.files, arguments.out, arguments.kind, options)
        return 0
    if arguments.command == "demo":
        from bayescop.study.portfolio.demo import run_demo

        report, page = run_demo(arguments.out or Path("results/demo"), arguments.seed, arguments.workers)
    else:
        from bayescop.study.runner import run_file

        module = "backtest" if arguments.command == "backtest" else None
        report, page = run_file(
            arguments.study, arguments.data, arguments.out, arguments.workers, arguments.cluster, module
        )
    from bayescop.report import terminal

    print(f"{terminal.text(report)}\n\nReport: {printable(str(page))}")
    return 0 if report.converged else NOT_CONVERGED


def main(argv: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    arguments, usual = _parser().parse_args(argv), warnings.showwarning

    def show(message: Any, category: type[Warning], *rest: Any) -> None:
        if issubclass(category, BayescopWarning):
            announce(f"warning: {message}")
        else:
            usual(message, category, *rest)

    try:
        with warnings.catch_warnings():
            warnings.showwarning = show  # type: ignore[assignment]
            return _execute(arguments)
    except InputError as error:
        announce(f"error: {' '.join(str(error).splitlines())}")
        return BAD_INPUT
    except KeyboardInterrupt:
        announce("interrupted; finished fits are kept, and the same command resumes")
        return INTERRUPTED
    except BrokenPipeError:
        sys.stdout = io.StringIO()  # the reader has gone, as after `| head`
        return 0
