"""A fit as one netCDF file: ArviZ's groups, and a JSON record of everything else. docs/saved-fits.md has the format."""

import dataclasses
import json
import os
import sys
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayescop._errors import InputError
from bayescop._files import replacing
from bayescop._law import Draws
from bayescop.data.observations import Observations
from bayescop.inference.diagnostics import Diagnostics
from bayescop.inference.nuts import Settings
from bayescop.inference.variables import Variables
from bayescop.model.encoding import decode, encode
from bayescop.model.fit import Fit
from bayescop.model.model import Model
from bayescop.model.row_labels import decode_index, encode_index, zone_from_format_1

FORMAT_VERSION = 2


def save(fit: Fit, path: str | os.PathLike[str]) -> None:
    record = {
        "kind": fit._kind,
        "margins": encode(fit.model.margins),
        "copula": encode(fit.model.copula),
        "law": encode(fit._draws.law),
        "factors": fit.factors,
        "index": encode_index(fit._observations.index),
        "priors": fit._priors,
        "method": fit.method,
        "seed": fit.seed,
        "settings": dataclasses.asdict(fit._diagnostics.settings),
        "diagnostics": fit._diagnostics.table.to_dict("list"),
        "notes": fit.notes,
        "versions": fit.versions,
        "extra": encode(fit._extra),
    }
    write(path, record, fit._groups())


def write(path: str | os.PathLike[str], record: dict[str, Any], groups: dict[str, xr.Dataset]) -> None:
    root = xr.Dataset(attrs={"bayescop_format": FORMAT_VERSION, "bayescop_record": json.dumps(record)})
    tree = xr.DataTree.from_dict({"/": root, **groups})
    with replacing(path) as temporary:
        # Written by Python's own file calls: HDF5 cannot be interrupted safely, and hides why a write failed.
        temporary.write_bytes(tree.to_netcdf(engine="h5netcdf"))


def _from_format_1(record: dict[str, Any]) -> None:
    """The fields that format 2 added have defaults; but format 1 kept a time zone as whatever it printed as."""
    if zone := record.get("index", {}).get("zone"):
        record["index"]["zone"] = zone_from_format_1(zone)
        if record["index"]["zone"] is None:
            record["index"]["zone"] = "UTC"
            record["notes"].append(
                f"The rows' time zone was saved as {zone!r}, so their times are given in UTC."
            )


#: Each brings a record from its version to the next.
_MIGRATIONS = {1: _from_format_1}


def load(path: str | os.PathLike[str]) -> Fit:
    """Open a fit that its `save` wrote. Nothing in the file is run as code."""
    path = Path(path)
    if not path.is_file():
        raise InputError(f"There is no file {path}.")
    try:
        with xr.open_datatree(path, engine="h5netcdf") as tree:
            version = tree.attrs.get("bayescop_format")
            if version is None:
                raise InputError(f"{path} is a netCDF file, but not a fit that bayescop saved.")
            if version > FORMAT_VERSION:
                raise InputError(
                    f"{path} has format version {version}, and this bayescop reads up to {FORMAT_VERSION}: upgrade it."
                )
            groups = {name: group.to_dataset().load() for name, group in tree.children.items()}
            record = json.loads(tree.attrs["bayescop_record"])
            for earlier in range(version, FORMAT_VERSION):
                _MIGRATIONS[earlier](record)
            if record["kind"] == "credit.defaults":  # a fit without margins, from a layer above this one
                return sys.modules["bayescop"].credit.DefaultFit._restored(record, groups)
            return _fit(record, groups)
    except InputError:
        raise
    except (OSError, KeyError, TypeError, ValueError, IndexError, AttributeError, RuntimeError) as error:
        reason = str(error).splitlines()[0] if str(error) else type(error).__name__
        raise InputError(f"{path} is not a saved fit, or is damaged ({reason}).") from None


def _fit(record: dict[str, Any], groups: dict[str, xr.Dataset]) -> Fit:
    law, factors, observed = decode(record["law"]), tuple(record["factors"]), groups["observed_data"]
    x = np.ascontiguousarray(observed["x"].to_numpy().T)
    censored = np.ascontiguousarray(observed["censored"].to_numpy().T) if "censored" in observed else None
    variables = Variables(law, factors)
    draws = Draws(law, factors, variables.values(groups["posterior"]), groups["posterior"].sizes["chain"])
    stats = {str(name): value.to_numpy() for name, value in groups["sample_stats"].data_vars.items()}
    table = pd.DataFrame(record["diagnostics"], variables.labels())
    fit = Fit._of_kind(record["kind"])(
        Model(decode(record["margins"]), decode(record["copula"])),
        Observations(x, factors, decode_index(record["index"]), censored, draws.changes),
        draws,
        stats,
        Diagnostics(table, int(stats["diverging"].sum()), Settings(**record["settings"])),
        record["priors"],
        extra=decode(record["extra"]),
        **{name: record[name] for name in ("method", "seed", "notes", "versions")},
    )
    fit._log_likelihood = groups["log_likelihood"]["x"].to_numpy().reshape(draws.size, x.shape[1])
    return fit
