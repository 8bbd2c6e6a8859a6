"""Bayesian risk aggregation: heavy-tailed margins and copulas, to VaR and ES with uncertainty bands.

Names are imported on first use, so that `import bayescop` is instant.
"""

import lazy_loader

from bayescop._version import __version__

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
__all__ += ["__version__"]
