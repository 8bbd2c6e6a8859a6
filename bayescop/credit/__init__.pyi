from .book import LoanBook as LoanBook
from .fit import DefaultFit as DefaultFit
from .fit import fit_defaults as fit_defaults
from .ranking import compare as compare
from .result import LoanRisk as LoanRisk
