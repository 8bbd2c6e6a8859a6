"""The stock and bond tables of Yoshiba (2013), from their parameters. docs/published-tables.md explains the marks."""

import pandas as pd

import bayescop as bc

MARGINS = {
    "stock": bc.margins.SkewT(mu=0.002832, sigma=0.012462, alpha=-0.267, nu=3.625),
    "yield": bc.margins.SkewT(mu=-0.00003, sigma=0.000148, alpha=0.129, nu=2.9),
}
BOOK = {"stocks": bc.Linear("stock", 500), "bonds": bc.Linear("yield", -7000 * 5)}
# For each period and copula: the parameters, and the printed VaR 99% and ES 97.5%.
PRINTED = {
    "Japan 2007-2012": {
        "gumbel": ([1.385], 26.6, 29.0),
        "gumbel180": ([1.416], 25.8, 28.4),
        "clayton": ([0.662], 26.8, 29.6),
        "clayton180": ([0.567], 28.1, 30.5),
        "frank": ([3.188], 28.7, 31.8),
        "gaussian": ([0.436], 26.5, 29.5),
        "t": ([0.466, 5.481], 26.0, 28.5),
        "gaussian_mixture": ([-0.458, 0.616, 0.145], 42.1, 45.5),
    },
    "Spain 2009-2012": {
        "gumbel270": ([1.339], 39.1, 42.2),
        "gumbel90": ([1.354], 44.4, 48.9),
        "clayton270": ([0.581], 44.7, 49.1),
        "clayton90": ([0.537], 36.8, 39.9),
        "frank": ([-2.554], 41.4, 44.8),
        "gaussian": ([-0.419], 39.0, 42.0),
        "t": ([-0.403, 5.267], 41.9, 45.9),
        "gaussian_mixture": ([-0.531, 0.703, 0.885], 43.2, 46.7),
    },
    "Italy 2009-2012": {
        "gumbel270": ([1.4], 39.7, 42.8),
        "gumbel90": ([1.427], 45.3, 49.9),
        "clayton270": ([0.706], 45.7, 50.3),
        "clayton90": ([0.619], 37.1, 40.2),
        "frank": ([-2.928], 42.2, 45.7),
        "gaussian": ([-0.471], 39.6, 42.5),
        "t": ([-0.453, 5.019], 42.7, 46.8),
        "gaussian_mixture": ([-0.588, 0.421, 0.855], 44.2, 47.9),
    },
    "Japan 1990": {
        "gumbel270": ([1.285], 38.5, 41.6),
        "gumbel90": ([1.285], 43.3, 47.7),
        "clayton270": ([0.422], 42.9, 47.2),
        "clayton90": ([0.448], 36.6, 39.6),
        "frank": ([-2.489], 39.8, 43.1),
        "gaussian": ([-0.315], 39.0, 41.9),
        "t": ([-0.378, 3.802], 41.7, 45.8),
        "gaussian_mixture": ([-0.707, 0.237, 0.635], 45.8, 49.8),
    },
}


def copula(name, numbers):
    if name == "gaussian_mixture":
        return bc.copulas.from_name(name, rho=numbers[:2], weights=[numbers[2], 1 - numbers[2]])
    keys = ["rho", "nu"] if name in ("gaussian", "t") else ["theta"]
    return bc.copulas.from_name(name, **dict(zip(keys, numbers, strict=False)))


for period, copulas in PRINTED.items():
    rows = {}
    for name, (numbers, printed_var, printed_es) in copulas.items():
        risk = bc.Model(MARGINS, copula(name, numbers)).risk(BOOK, var=0.99, es=0.975)
        var, es = risk.summary()["predictive"]
        saved = risk.diversification()["predictive"]["VaR 99%", "benefit share"]
        differs = max(abs(printed_var / var - 1), abs(printed_es / es - 1)) > 0.015
        rows[name] = [var, printed_var, es, printed_es, saved, "*" * differs]
    columns = ["VaR 99%", "printed", "ES 97.5%", "printed", "diversification", ""]
    print(pd.DataFrame.from_dict(rows, "index", columns=columns).rename_axis(period).round(2), end="\n\n")
print("* more than 1.5% from the printed value")
