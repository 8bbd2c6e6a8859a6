"""The margins that a study leaves to be chosen. A choice is saved beside the fits."""

import contextlib
import json

import pandas as pd

from bayescop.comparison.margin_choice import Choice, choose_for
from bayescop.data.observations import Observations
from bayescop.model.encoding import decode, encode, key_of
from bayescop.runtime.errors import InputError, announce
from bayescop.runtime.files import write_text
from bayescop.study.context import Context, file_name
from bayescop.study.portfolio.keys import PortfolioStudy


def chosen_margins(study: PortfolioStudy, data: Observations, name: str, context: Context) -> Choice:
    """For the study's own data or a stress's, since a floor or a threshold suits only its own."""
    seed, path = study.sampler["seed"], context.out / "fits" / f"{file_name(name)}.json"
    key = key_of([dict(study.to_choose), data.digest(), seed])
    with contextlib.suppress(OSError, ValueError, KeyError, TypeError, InputError):
        saved = json.loads(path.read_text(encoding="utf-8"))
        if saved["key"] == key:
            choice = Choice(decode(saved["margins"]), pd.DataFrame.from_dict(saved["table"], "tight"))
            announce(f"reusing the saved choice of {name}")
            return choice
    announce(f"choosing the {name}")
    choice = choose_for(data, study.to_choose, seed, context.workers, context.cluster)
    write_text(
        path,
        json.dumps({"key": key, "margins": encode(dict(choice)), "table": choice.table.to_dict("tight")}),
    )
    return choice
