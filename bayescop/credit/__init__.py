"""Loans: the loss of a book under a copula, perhaps by sector, and that copula learnt from yearly default counts.

Names are imported on first use, so that a book with known parameters does not wait for the sampler.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
