from . import copulas as copulas
from . import margins as margins
from ._errors import BayescopWarning as BayescopWarning
from ._errors import ConvergenceWarning as ConvergenceWarning
from ._errors import InputError as InputError
from .data.levels import align as align
from .data.levels import changes as changes
from .data.reading import read_table as read_table
from .model.estimate import Estimate as Estimate
from .model.fit import Fit as Fit
from .model.model import Model as Model
from .model.posterior import Posterior as Posterior
from .model.storage import load as load
from .priors import Prior as Prior
from .risk.portfolio import Portfolio as Portfolio
from .risk.positions import Linear as Linear
from .risk.positions import Stock as Stock
from .risk.positions import ZeroBond as ZeroBond
from .risk.result import Risk as Risk
from .risk.scenarios import Above as Above
from .risk.scenarios import At as At
from .risk.scenarios import Below as Below

__version__: str
