from .book import LoanBook as LoanBook
from .fit import DefaultFit as DefaultFit
from .fit import compare as compare
from .fit import fit_defaults as fit_defaults
from .result import LoanRisk as LoanRisk
