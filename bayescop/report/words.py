"""Plain words for models and parameters, for a reader who is no statistician. Files keep the short names."""

import re
from collections.abc import Sequence

from bayescop import copulas, margins
from bayescop.law import Law

_BOTH_TAILS = "Extremes come together on both sides, to a degree of its own on each."
_LARGEST = "Extreme rises come together; falls do not."
#: Each copula's name, and what it assumes.
_COPULAS = {
    "independence": ("independence", "The factors have nothing to do with each other."),
    "gaussian": (
        "Gaussian",
        "Ordinary correlation. The more extreme two moves are, the less they come together.",
    ),
    "t": (
        "Student t",
        "Correlation, with turbulent rows on which extremes come together in every direction.",
    ),
    "skew_t": ("skewed t", "Like the Student t, but extremes come together more on one side."),
    "clayton": ("Clayton", "Extreme falls come together; rises do not."),
    "gumbel": ("Gumbel", _LARGEST),
    "joe": ("Joe", _LARGEST),
    "galambos": ("Galambos", _LARGEST),
    "frank": ("Frank", "Ordinary moves go together, and extremes hardly do."),
    "bb1": ("Clayton–Gumbel", _BOTH_TAILS),
    "bb7": ("Joe–Clayton", _BOTH_TAILS),
    "gaussian_mixture": ("two-Gaussian mixture", "Each row has one of two correlations, at random."),
    "mixture": ("mixture", "Each row comes from one of several copulas, at random."),
    "switching": ("calm and crisis", "Spells of weaker dependence alternate with spells of stronger."),
    "vine": ("vine", "Each pair of factors has a kind of dependence of its own."),
    "comonotone": ("lockstep", "All the factors always move as one."),
    "countermonotone": ("opposite lockstep", "One factor always mirrors the other."),
}
_TURNED_FACTOR = {"90": "first", "270": "second"}
_OPPOSITES = {"rises": "falls", "falls": "rises"}
_MARGINS = {
    "skew_t": "skewed t",
    "t": "Student t",
    "laplace": "Laplace",
    "empirical": "as observed",
    "garch": "GARCH volatility",
    "gjr": "GJR volatility",
    "adaptive_gjr": "adaptive GJR volatility",
    "ewma": "weighted recent volatility",
    "gev": "extreme value law",
    "gpd": "generalised Pareto",
    "pareto": "Pareto",
}
_OF_MARGINS = {
    "mu": "centre",
    "sigma": "spread",
    "alpha": "skew",
    "skew": "skew",
    "nu": "tail index (lower is heavier)",
    "xi": "tail shape (higher is heavier)",
    "zero": "chance of zero",
    "omega": "base variance",
    "alpha_up": "reaction to a rise",
    "alpha_down": "reaction to a fall",
    "beta": "memory of volatility",
    "decay": "memory of the level",
    "pull": "pull to the level",
}
_OF_COPULAS = {
    "rho": "correlation",
    "nu": "degrees of freedom (lower ties extremes closer)",
    "theta": "strength of dependence",
    "delta": "second strength of dependence",
    "alpha": "skew of dependence",
    "weights": "share of rows",
    "a": "reaction of the correlation",
    "b": "memory of the correlation",
    "stay": "chance of staying",
    "within": "dependence within a sector",
    "between": "dependence between sectors",
    "loadings": "loading on a common factor",
}


def _copula(name: str) -> tuple[str, str] | None:
    found = re.fullmatch(r"(dcc_|nested_|asymmetric_|[cd]_)?(.+?)(90|180|270)?", name)
    if found is None or found[2] not in _COPULAS:
        return None
    (words, meaning), prefix = _COPULAS[found[2]], found[1]
    if prefix == "dcc_":
        words, meaning = f"moving {words}", f"{meaning} The correlation follows recent rows."
    elif prefix == "nested_":
        words, meaning = f"{words} by sector", f"{meaning} More so within a sector."
    elif prefix:
        words = f"{prefix[0].upper()}-{words}" if len(prefix) == 2 else f"asymmetric {words}"
    if found[3] == "180":
        return f"reversed {words}", re.sub("rises|falls", lambda word: _OPPOSITES[word[0]], meaning)
    if which := _TURNED_FACTOR.get(found[3]):
        return f"{words}, {which} factor reversed", f"Count a rise of the {which} factor as a fall. {meaning}"
    return words, meaning


def model_words(name: str) -> str:
    """For the short name of a copula or a margin. A name that the user gave stays as it is."""
    if found := _copula(name):
        return found[0]
    parts = re.fullmatch(r"(0 or )?(\w+)((?: from|, spliced at) [\d.e+-]+.*)?", name)
    return f"{parts[1] or ''}{_MARGINS.get(parts[2], parts[2])}{parts[3] or ''}" if parts else name


def copula_words(name: str) -> str:
    found = _copula(name)
    return f"the {found[0]} copula" if found else f"the copula “{name}”"


def assumption_of(copula: copulas.Copula) -> str:
    found = _copula(copulas.name_of(copula))
    return found[1] if found else ""


def margins_in_words(factors: Sequence[str], law: Law) -> str:
    """Such as "skewed t", or "lognormal for building; gamma for contents"."""
    holders: dict[str, list[str]] = {}
    for factor, margin in zip(factors, law.margins, strict=True):
        holders.setdefault(model_words(margins.name_of(margin)), []).append(factor)
    if len(holders) == 1:
        return next(iter(holders))
    return "; ".join(
        f"{kind} for {', '.join(own) if len(own) < 4 else f'{len(own)} factors'}"
        for kind, own in holders.items()
    )


def parameter_words(label: str, kinds: dict[str, margins.Margin]) -> str:
    """For a label such as `margin_nu[stock]`. `kinds` has each factor's margin."""
    variable, _, where = label.removesuffix("]").partition("[")
    side, _, name = variable.partition("_")
    if side == "margin":
        part, own = next(
            ((f"{x}'s ", name[len(x) + 1 :]) for x in ("body", "tail") if name.startswith(f"{x}_")),
            ("", name),
        )
        words, margin = _OF_MARGINS.get(own, own), kinds.get(where)
        if own == "alpha" and margin is not None and not isinstance(margin, margins.SkewT):
            words = "reaction to a move" if margin.conditional_on_past else own
        return f"{where}: {part}{words}"
    words = "chance of default" if variable == "pd" else _OF_COPULAS.get(name, name or variable)
    if where.isdecimal() and name in ("rho", "nu", "theta", "weights", "stay"):
        where = f"component {int(where) + 1}"
    return f"{words}: {where}" if where else words
