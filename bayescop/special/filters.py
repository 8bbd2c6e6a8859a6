"""Functions of whole series, such as recursions, that are kernels of their own, each with its gradient."""

from typing import Any, NamedTuple

import numpy as np

from bayescop.runtime.types import Array, Tensor
from bayescop.special import chain_kernels, dcc_kernels, surface_kernels, xp


class Filter(NamedTuple):
    """From a matrix of series and a vector of parameters to `outputs` series of the same length."""

    forward: Any
    backward: Any
    outputs: int

    def values(self, series: Array, parameters: Array) -> Array:
        out = np.empty((self.outputs, series.shape[1]))
        self.forward(np.array(series, float, order="C"), np.array(parameters, float), out)
        return out


FILTERS = {
    "dcc": Filter(dcc_kernels.forms, dcc_kernels.forms_back, 2),
    "chain": Filter(chain_kernels.forecasts, chain_kernels.forecasts_back, 1),
    "surface": Filter(surface_kernels.heights, surface_kernels.heights_back, 1),
}


def filtered(name: str, series: Tensor, parameters: Tensor) -> Tensor:
    if xp.is_symbolic(series, parameters):
        from bayescop.special.filter_op import Filtered

        return Filtered(name, FILTERS[name])(series, parameters)
    return FILTERS[name].values(series, parameters)
