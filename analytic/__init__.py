"""The expected kin of Focal, computed from the rates: Caswell's model, and the exact branching process."""

from analytic.expectation import Expectation, expected_kin
from analytic.sensitivity import sensitivities

__all__ = ["Expectation", "expected_kin", "sensitivities"]
