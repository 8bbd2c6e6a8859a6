"""From a study file to its folder of results."""

import dataclasses
import importlib
import json
import os
import platform
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from bayescop._version import __version__
from bayescop.core import compat, scheduling
from bayescop.core.parallel import worker_count
from bayescop.core.summary import UNTRUSTED
from bayescop.report import files, sections
from bayescop.report.content import Report
from bayescop.runtime.errors import ConvergenceWarning, InputError, held_back
from bayescop.study.context import Context, sampler_of
from bayescop.study.schema import Node

#: Each is a folder here, whose `run.run(node, context)` gives its report.
KINDS = ("portfolio", "loans", "extremes", "insurance", "capital")


def run_study(
    path: str | os.PathLike[str],
    *,
    data: str | os.PathLike[str] | Sequence[str | os.PathLike[str]] = (),
    out: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    cluster: Any = None,
) -> dict[str, Any]:
    """Do what `bayescop run` does, and give what it writes to result.json, with the page's path as "report".

    The study may name any margin, copula or position that has been imported, by the name of its class.
    """
    files = [Path(each) for each in ([data] if isinstance(data, str | os.PathLike) else data)]
    page = run_file(Path(path), files, None if out is None else Path(out), workers, cluster)[1]
    return json.loads(page.with_name("result.json").read_text(encoding="utf-8")) | {"report": page}


def run_file(
    path: Path,
    data: Sequence[Path] = (),
    out: Path | None = None,
    workers: int | None = None,
    cluster: Any = None,
    module: str | None = None,
) -> tuple[Report, Path]:
    """Run a study, by its kind's module unless another is given. Return its report, and the page's path."""
    node = Node.read(path)
    for given in data:
        if not given.exists():
            raise InputError(f"There is no file {given}.")
    runner = importlib.import_module(
        f"bayescop.study.{module or node.choice('kind', KINDS, 'portfolio')}.run"
    )
    out = out or Path("results") / (path.stem + ("-backtest" if module else ""))
    description = node.get("description", str, "")
    with scheduling.connected(cluster) as client:
        context = Context(
            path.parent, out.absolute(), data, worker_count(workers), client, [("study", path.name)]
        )
        context.facts.append(("seed", sampler_of(node)["seed"]))
        report, page = published(
            lambda: runner.run(node, context), context, description=description, source=node.text
        )
    return report, out / page.name


def published(make: Callable[[], Report], context: Context, **fields: str) -> tuple[Report, Path]:
    """Make a report, add the warnings given on the way and what reproduces it, and write its files."""
    existing = next(folder for folder in (context.out, *context.out.parents) if folder.exists())
    if not existing.is_dir():
        raise InputError(f"Cannot write results to {context.out}: {existing} is a file.")
    with held_back() as given:
        report = make()
    given.sort(key=lambda warning: not isinstance(warning, ConvergenceWarning))
    told = [str(warning) for warning in given if not str(warning).startswith(UNTRUSTED)]
    versions = {"bayescop": __version__, "Python": platform.python_version(), **compat.versions()}
    facts = [
        *context.facts,
        ("versions", ", ".join(f"{name} {version}" for name, version in versions.items())),
    ]
    report = dataclasses.replace(
        report,
        warnings=list(dict.fromkeys([*told, *report.warnings])),
        sections=[*report.sections, sections.reproduction(facts)],
        files=[name.removeprefix("file ") for name, _ in context.facts if name.startswith("file ")],
        **fields,  # type: ignore[arg-type]
    )
    with scheduling.quietly():
        return report, files.write(report, context.out)
