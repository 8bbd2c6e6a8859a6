"""pyvinecopulib's search for a vine's structure and families, and how much that choice flatters the fit."""

import hashlib
import threading
from typing import Any

import cachetools
import numpy as np

from bayescop.copulas.vines.conversion import FAMILIES, Parts, matrix_of, parts_of
from bayescop.copulas.vines.copula import Vine
from bayescop.runtime.errors import InputError
from bayescop.runtime.types import Array

_USUAL = ("independence", "gaussian", "t", "clayton", "gumbel", "frank")
_FEWEST_ROWS, _FOLDS = 30, 5


def _controls(vine: Vine, d: int) -> Any:
    import pyvinecopulib

    families = vine.families or _USUAL
    # Inverting Kendall's tau chooses as well as the likelihood does, in a fifth of the time, where it is possible.
    by_tau = set(families) <= {*_USUAL, "joe"}
    return pyvinecopulib.FitControlsVinecop(
        family_set=[getattr(pyvinecopulib.BicopFamily, FAMILIES[name][0]) for name in families],
        parametric_method="itau" if by_tau else "mle",
        selection_criterion="bic",
        trunc_lvl=min(vine.trees or d, d - 1) if vine.edges is None else vine.tree_count,
    )


def _searched(vine: Vine, u: Array) -> Any:
    import pyvinecopulib

    structure: dict[str, Any] = {} if vine.edges is None else {"matrix": matrix_of(vine.edges, vine.order)[0]}
    return pyvinecopulib.Vinecop.from_data(
        np.asfortranarray(u.T), controls=_controls(vine, len(u)), **structure
    )


@cachetools.cached(
    cachetools.LRUCache(8),
    lambda vine, u: (vine, u.shape, hashlib.sha256(u.tobytes()).digest()),
    threading.Lock(),
)
def chosen_parts(vine: Vine, u: Array) -> Parts:
    """For pseudo-observations with one row a factor. The pairs' parameters are left free."""
    if u.shape[1] < _FEWEST_ROWS:
        raise InputError(
            f"Too few rows: choosing a vine takes at least {_FEWEST_ROWS}, and there are {u.shape[1]}."
        )
    edges, pairs, order = parts_of(_searched(vine, u))
    freed = [pair.with_values({leaf.path: None for leaf in pair.all_parameters()}) for pair in pairs]
    return edges, freed, order


def optimism(vine: Vine, u: Array) -> Array:
    """How much each row's held-out log-density gains from its having had a say in the choice.

    Each fold is scored twice with parameters from the other folds: under the choice that all the rows made, and under
    the choice that the other folds make alone. Rows that came after the choice gain nothing.
    """
    import pyvinecopulib

    gains = np.zeros(u.shape[1])
    if vine.choice is None:
        return gains
    what, rows = vine.choice[0], min(vine.choice[1], u.shape[1])
    open_vine = vine.with_fields(edges=None) if what == "structure" else vine
    u, folds = u[:, :rows], np.arange(rows) % _FOLDS
    of_all = _searched(open_vine, u)
    refit = pyvinecopulib.FitControlsBicop(parametric_method=_controls(open_vine, len(u)).parametric_method)
    for fold in range(_FOLDS):
        seen, held_out = u[:, folds != fold], np.asfortranarray(u[:, folds == fold].T)
        of_all.fit(np.asfortranarray(seen.T), controls=refit)
        densities = np.maximum(
            [model.pdf(held_out) for model in (of_all, _searched(open_vine, seen))], 1e-300
        )
        gains[:rows][folds == fold] = np.log(densities[0]) - np.log(densities[1])
    return gains
