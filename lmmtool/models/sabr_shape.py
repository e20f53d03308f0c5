"""The SABR shape parameters, as every model that has them declares them."""

from lmmtool.calibration.parameters import Given, Parameters


def declare_sabr(parameters: Parameters, prefix: str, beta: Given, nu: Given, rho: Given) -> None:
    parameters.declare(f"{prefix}.beta", 0.5 if beta is None else beta, 0.5, (0.0, 1.0))
    parameters.declare(f"{prefix}.nu", nu, 0.3, (0.01, 1.5), valid=(0, 3))
    parameters.declare(f"{prefix}.rho", rho, -0.2, (-0.95, 0.95), scale=0.5, valid=(-0.99, 0.99))
