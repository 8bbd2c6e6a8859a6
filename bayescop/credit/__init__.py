"""Loans: the loss of a book under a one-factor copula, and that copula learnt from yearly default counts."""

from bayescop.credit.book import LoanBook
from bayescop.credit.result import LoanRisk

__all__ = ["LoanBook", "LoanRisk"]
