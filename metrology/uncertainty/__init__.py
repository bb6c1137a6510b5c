"""The uncertainty of corrected S-parameters, propagated linearly from its sources."""

from metrology.uncertainty.budget import Assumptions, Budget, Contribution
from metrology.uncertainty.model import UncertaintyModel

__all__ = ["Assumptions", "Budget", "Contribution", "UncertaintyModel"]
