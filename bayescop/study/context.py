"""What a run needs besides its study: where files are, where results go, and how to work."""

import dataclasses
import hashlib
import re
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar, cast

from bayescop.core.family import seed_of
from bayescop.data.observations import Observations
from bayescop.model.encoding import key_of
from bayescop.model.fit import Fit
from bayescop.model.loading import load
from bayescop.model.model import Model, sampler_settings
from bayescop.runtime.errors import InputError, announce
from bayescop.runtime.progress import is_heard
from bayescop.study.schema import Node

F = TypeVar("F", bound=Fit)

#: The keys that every kind of study may have.
COMMON_KEYS = ("kind", "title", "description", "unit", "sampler")


@dataclasses.dataclass(frozen=True)
class Context:
    """`data` holds the files and folders given on the command line. `facts` gathers what reproduces the run."""

    folder: Path
    out: Path
    data: Sequence[Path] = ()
    workers: int | None = None
    cluster: Any = None
    facts: list[tuple[str, object]] = dataclasses.field(default_factory=list)

    def locate(self, name: str) -> Path:
        """A file that a study names: in a folder of the command line's data, or else beside the study."""
        folders = [*(path if path.is_dir() else path.parent for path in self.data), self.folder]
        for folder in folders:
            if (folder / name).is_file():
                return folder / name
        places = " or ".join(dict.fromkeys(map(str, folders)))
        raise InputError(
            f"There is no file {name!r} in {places}. Put it there, or give the data with --data."
        )

    def record(self, path: Path) -> None:
        with path.open("rb") as file:
            fact = (f"file {path.name}", f"SHA-256 {hashlib.file_digest(file, 'sha256').hexdigest()[:16]}…")
        if fact not in self.facts:
            self.facts.append(fact)

    def saved(self, name: str, inputs: Any, make: Callable[[], F]) -> F:
        """The fit saved under this name, if its `inputs` (plain values and families) are unchanged; or a new one."""
        return self._kept(name, key_of(inputs), lambda _: make())

    def _kept(self, name: str, key: str, make: Callable[[Fit | None], F]) -> F:
        """`make` is given the fit that was saved for other inputs, if there is one."""
        path, found = self.out / "fits" / f"{file_name(name)}.nc", None
        if path.exists():
            try:
                if isinstance(found := load(path), Fit) and found.extra.get("study_key") == key:
                    announce(f"reusing the saved fit of {name}")
                    return cast(F, found)
            except InputError as error:
                announce(f"fitting again: {error}")
        fit = make(found if isinstance(found, Fit) else None)
        fit.extra["study_key"] = key
        fit.save(path)
        return fit

    def fitted(self, name: str, model: Model, data: Observations, workers: int | None, **options: Any) -> Fit:
        """`model.fit`, through `saved`. A saved fit to the first of these rows is updated with the others."""
        model_key = key_of(
            [model.margins, model.copula, model.floor, dict(sorted(options.items())), dict(data.changes)]
        )

        def key_for(rows: Observations) -> str:
            return key_of([model_key, rows.digest(), rows.where(0)])

        def make(earlier: Fit | None) -> Fit:
            count = len(earlier.observations.index) if earlier else 0
            if earlier and earlier.extra.get("study_key") == key_for(data.rows(slice(count))):
                announce(f"updating the saved fit of {name} with {len(data.index) - count:,} more rows")
                return earlier.extended_to(data, options.get("seed"), workers, progress=False)
            return model.fit(data, workers=workers, progress=is_heard(), **options)

        return self._kept(name, key_for(data), make)


def file_name(name: str) -> str:
    """A name that is safe in any file system, and that no other name shares."""
    safe = re.sub(r"[^a-z0-9_+-]+", "_", name.lower())[:60].strip("_")
    return name if safe == name else f"{safe}-{hashlib.sha256(name.encode()).hexdigest()[:6]}".lstrip("-")


def sampler_of(study: Node) -> Mapping[str, Any]:
    """The `[sampler]` table as arguments of a fit. A study always has a seed."""
    node = study.table("sampler").only(["seed", "draws", "tune", "chains", "target_accept", "sampler"])
    with node.at():
        settings = sampler_settings({key: value for key, value in node.values.items() if key != "seed"})
        return settings | {"seed": seed_of(node.get("seed", int, 1))}
