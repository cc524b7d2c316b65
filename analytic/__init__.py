"""The expected kin of Focal, computed from the rates: Caswell's model, and the exact branching process.

`caswell` and `means` are linear, and give mean kin by age and stage. Everything else comes from the `generating`
function, which the compiled `recursions` evaluate and `distributions` turns into variances and probabilities. Its
`adjoint` gives sensitivities.
"""

from analytic.expectation import Expectation, expected_kin
from analytic.sensitivity import sensitivities

__all__ = ["Expectation", "expected_kin", "sensitivities"]
