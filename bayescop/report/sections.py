"""Sections that any kind of study can use: what a fit is worth, and what it assumed."""

import dataclasses
import functools
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from bayescop.comparison import checks
from bayescop.comparison.table import verdict
from bayescop.copulas import Copula
from bayescop.core.display import REFUTED
from bayescop.core.summary import by_holders
from bayescop.model.fit import Fit
from bayescop.report import plots
from bayescop.report.content import Block, Plot, Section, Sheet
from bayescop.report.words import assumption_of, model_words, parameter_words
from bayescop.risk.result import Risk

_MOST_FACTORS, _MOST_PARAMETERS = 3, 24
_COMPARED = {
    "elpd_diff": "behind",
    "dse": "±",
    "tail_diff": "behind in loss tail",
    "tail_dse": "±",
    "weight": "stacking weight",
    "probability": "probability",
}


MEANINGS = (
    "VaR is the loss that is exceeded only with the chance that its level leaves: one time in a hundred at 99%. ES is "
    "the average of the losses beyond such a level. "
)


def about_figures(band: float, unknown: str = "the parameters") -> str:
    return (
        f"{MEANINGS}The predictive figure allows for not knowing {unknown}, and is the one to set capital by. The "
        f"band says where the figure would lie, with probability {band:.0%}, if they were known."
    )


def models(named: Mapping[str, Copula]) -> Sheet:
    table = pd.DataFrame(
        {"name in files": list(named), "assumes": map(assumption_of, named.values())}, list(named)
    )
    caption = "A copula says how the factors move together, whatever each does by itself."
    return Sheet("models", table.rename_axis("model"), caption)


def rows_height(count: int) -> float:
    return max(2.0, 1.1 + 0.27 * count)


def stacked(risks: Mapping[str, Risk], name: str, band: float) -> pd.DataFrame:
    """Summaries by measure, and then by name."""
    parts = {
        key: risk.unmarked_summary(band).assign(converged=risk.converged, refuted=risk.refuted)
        for key, risk in risks.items()
    }
    table = pd.concat(parts, names=[name, "measure"]).swaplevel()
    labels = next(iter(risks.values())).measure_labels
    table = table.iloc[np.argsort([labels.index(label) for label, _ in table.index], kind="stable")]
    notes = {
        key: [note for note in risk.notes if not note.startswith(REFUTED)] for key, risk in risks.items()
    }
    table.attrs = {"notes": by_holders(notes)}
    return table


def in_words(risks: Mapping[str, Risk]) -> Mapping[str, Risk]:
    """Under plain names, unless two would share one."""
    renamed = {model_words(name): risk for name, risk in risks.items()}
    return renamed if len(renamed) == len(risks) else risks


def forests(risks: Mapping[str, Risk], band: float, what: str) -> list[Block]:
    return [
        Plot(
            functools.partial(plots.forest, in_words(risks), label, band=band),
            f"{label} {what}.",
            rows_height(len(risks)),
        )
        for label in main_labels(next(iter(risks.values())))
    ]


def main_labels(risk: Risk) -> list[str]:
    """The first VaR and the first ES."""
    return list({label.split()[0]: label for label in reversed(risk.measure_labels)}.values())[::-1]


def comparison(table: pd.DataFrame, rows: str = "rows") -> Section:
    decimals = dict.fromkeys(_COMPARED, 1) | {"weight": 2, "probability": 3}
    caption = (
        f"“Behind” is how much worse than the best a model predicts {rows} that it has not seen (leave-one-out log "
        "score). A gap under 4, or under twice its error, decides nothing. The stacking weight is a model's share in "
        "the mix that predicts best."
    )
    plain = table.rename(index=model_words)
    sheet = Sheet("comparison", table, caption, _COMPARED, in_terminal=True, decimals=decimals)
    finding = verdict(plain) if plain.index.is_unique else sheet.verdict
    blocks: list[Block] = [dataclasses.replace(sheet, plain_verdict=f"Finding: {finding}")]
    if len(table) > 1:
        height = rows_height(len(table))
        blocks.append(Plot(lambda ax: plots.comparison(plain, ax=ax), f"On all {rows}.", height))
        if "tail_loo" in table and table["tail_loo"].notna().all():
            caption = "On the rows where the book lost most."
            blocks.append(Plot(lambda ax: plots.comparison(plain, tail=True, ax=ax), caption, height))
    return Section("Comparison", blocks)


def check_of(name: str, risk: Risk, what: str = "The figures") -> list[Block]:
    """The figures against their own rows, if they have any."""
    if risk.data_check is None:
        return []
    columns = {"exceptions": "exceptions", "undecided": "undecided", "expected": "expected", "p": "p"}
    columns |= {"empirical": "VaR in the data", "forecast": "forecast VaR", "es_empirical": "ES in the data"}
    columns |= {"es_forecast": "forecast ES", "es_p": "p", "verdict": "verdict"}
    caption = (
        f"{what} against the fit's own rows. An exception is a row that lost more than the forecast VaR."
    )
    table = risk.check().rename(index=lambda level: f"{100 * level:.10g}%")
    return [Sheet(name, table, caption, columns, decimals={"expected": 1, "p": 3, "es_p": 3})]


def checks_side_by_side(risks: Mapping[str, Risk]) -> list[Block]:
    """Several models' figures against the rows, at the first level that was asked for."""
    if len(risks) < 2:
        return []
    level = next(iter(risks.values())).measures[0].level
    checked = {name: risk.check() for name, risk in risks.items()}
    table = pd.DataFrame({name: own.loc[level] for name, own in checked.items()}).T.infer_objects()
    columns = {"exceptions": "exceptions", "expected": "expected", "p": "p", "forecast": "forecast VaR"}
    columns |= {"empirical": "VaR in the data", "verdict": "verdict"}
    caption = f"Each model against the fit's own rows, at {100 * level:.10g}%."
    return [
        Sheet("model_checks", table.rename_axis("model"), caption, columns, decimals={"expected": 1, "p": 3})
    ]


def margin_choice(table: pd.DataFrame | None) -> Section:
    if table is None:
        return Section("The choice of margins", [])
    caption = (
        "“Behind” is how much worse than the chosen margin a candidate predicts rows that it has not seen. "
        "“From” names a reporting floor, and above a splice the tail is a GPD. No band allows for a wrong choice."
    )
    columns = {"elpd_diff": "behind", "dse": "±", "verdict": "verdict"}
    sheet = Sheet("margin_choice", table, caption, columns, decimals={"elpd_diff": 1, "dse": 1})
    return Section("The choice of margins", [sheet])


def margin_checks(fit: Fit, band: float) -> list[Block]:
    """The tests of every margin, and plots of the few that fit worst."""
    table = checks.margins(fit)
    if len(table) > _MOST_FACTORS:
        table = table.sort_values("ad", ascending=False)
    columns = {"ks": "Kolmogorov–Smirnov", "ks_p": "p", "ad": "Anderson–Darling", "ad_p": "p"}
    caption = "Each margin against its data. A small p counts against the family."
    blocks: list[Block] = []
    if table["ad"].notna().any():
        blocks.append(Sheet("margin_checks", table, caption, columns, 12, decimals=dict.fromkeys(columns, 3)))
    for name in table.index[:_MOST_FACTORS]:
        margin = fit.draws.law.margins[fit.factors.index(name)]
        if margin.is_continuous and not fit.draws.law.floor:
            blocks.append(
                Plot(functools.partial(plots.density, fit, name, band=band), f"The density of {name}.")
            )
        if not margin.goes_by_ranks:
            blocks.append(
                Plot(functools.partial(plots.qq, fit, name, band=band), f"The quantiles of {name}.")
            )
    return blocks


def diagnostics(fits: Mapping[str, Fit]) -> Section:
    rows = {}
    for name, fit in fits.items():
        table, settings = fit.diagnostics.table, fit.diagnostics.settings
        rows[name] = {
            "draws": settings.chains * settings.draws,
            "r_hat": table["r_hat"].max(),
            "ess_bulk": np.floor(table["ess_bulk"].min()),
            "ess_tail": np.floor(table["ess_tail"].min()),
            "divergences": fit.divergences,
            "converged": fit.converged,
        }
    columns = {"draws": "draws", "r_hat": "largest R-hat", "ess_bulk": "smallest bulk ESS"}
    columns |= {"ess_tail": "smallest tail ESS", "divergences": "divergences", "converged": "converged"}
    caption = (
        "Whether the sampler finished its work. A fit has converged if its chains agree (R-hat at most 1.01), its "
        "draws are worth at least 400 independent ones (ESS), and none went astray (diverged)."
    )
    summary = pd.DataFrame.from_dict(rows, orient="index").rename_axis("fit")
    decimals = {"r_hat": 3, "ess_bulk": 0, "ess_tail": 0}
    return Section("Diagnostics", [Sheet("diagnostics", summary, caption, columns, decimals=decimals)])


def parameters(name: str, fit: Fit, band: float) -> Section:
    table = fit.summary(band).assign(
        prior=fit.priors.str.replace(r"Prior\('(\w+)', ", r"\1(", regex=True).to_numpy()
    )
    if len(table) > 40:  # what all factors share comes first, and the pairs last
        table = table.iloc[
            np.argsort(["[" in x for x in table.index] + table.index.str.contains(", ") * 1, kind="stable")
        ]
    columns = {"mean": "mean", "lower": "band from", "upper": "band to", "prior": "prior"}
    caption = (
        f"The parameters of {model_words(name)}, in the units of the data. A prior is assumed beforehand."
    )
    kinds = dict(zip(fit.factors, fit.draws.law.margins, strict=True)) if fit.has_margins else {}
    words = {label: parameter_words(label, kinds) for label in table.index[:_MOST_PARAMETERS]}
    sheet = Sheet(
        "parameters", table.rename_axis("parameter"), caption, columns, _MOST_PARAMETERS, row_words=words
    )
    return Section("Parameters and priors", [sheet])


def reproduction(facts: Sequence[tuple[str, object]]) -> Section:
    table = pd.DataFrame([(name, str(value)) for name, value in facts], columns=["what", "value"]).set_index(
        "what"
    )
    return Section("To reproduce", [Sheet("reproduction", table)])
