"""A whole study on simulated data, whose true risk is known."""

import dataclasses
from pathlib import Path

from bayescop.copulas import StudentT, from_name
from bayescop.data.observations import observations_of
from bayescop.margins import SkewT
from bayescop.model.model import Model
from bayescop.positions.monotone import Linear
from bayescop.positions.portfolio import Portfolio
from bayescop.report.content import Report
from bayescop.study.book import RiskSettings
from bayescop.study.context import Context
from bayescop.study.portfolio import sections as reporting
from bayescop.study.portfolio.keys import PortfolioStudy
from bayescop.study.portfolio.run import findings
from bayescop.study.runner import published

#: Yoshiba's (2013) estimates for the Nikkei 225 and the five-year JGB yield, 2007 to 2012.
TRUTH = Model(
    {"stock": SkewT(0.002832, 0.012462, -0.267, 3.625), "yield": SkewT(-0.00003, 0.000148, 0.129, 2.9)},
    StudentT(0.466, 5.481),
)
BOOK = Portfolio({"stocks": Linear("stock", 500), "bonds": Linear("yield", -7000 * 5)})
ROWS = 1227
_DESCRIPTION = (
    "The data are simulated: daily stock returns and yield changes from skew-t margins and a t copula, at the "
    "parameters that Yoshiba (2013) published for Japan. So the true VaR and ES are known, and stand beside the bands."
)


def run_demo(out: Path, seed: int = 1, workers: int | None = None) -> tuple[Report, Path]:
    context = Context(
        Path(), out.absolute(), workers=workers, facts=[("command", f"bayescop demo --seed {seed}")]
    )

    def make() -> Report:
        study = PortfolioStudy(
            f"Stocks and bonds, on {ROWS:,} simulated days",
            observations_of(TRUTH.sample(ROWS, seed)),
            {"stock": SkewT(), "yield": SkewT()},
            {name: from_name(name) for name in ("gaussian_mixture", "t", "gaussian")},
            BOOK,
            RiskSettings(0.99, 0.975, 0.9, 0.9, {}),
            {"seed": seed},
            use="stacking",
        )
        found = dataclasses.replace(findings(study, context)[0], truth=TRUTH.risk(BOOK, 0.99, 0.975))
        report = reporting.report(study.title, found)
        simulated = {"as_of": "No date: the data are simulated", "period": "1 simulated day"}
        return dataclasses.replace(report, brief=dataclasses.replace(report.brief, **simulated))

    report, page = published(make, context, description=_DESCRIPTION)
    return report, out / page.name
