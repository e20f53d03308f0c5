"""Which kernels a run of these models will compile. Nothing numerical is imported here."""

from collections.abc import Sequence

from lmmtool.spec.models import LmmSpec, StatedModel


def kernels_ahead(specs: Sequence[StatedModel], with_risk: bool) -> list[str]:
    """Names in app/rehearsal.py, in the order in which a second process had best compile them."""
    if not (lmms := [spec for spec in specs if isinstance(spec, LmmSpec)]):
        return []
    if all(spec.smile or spec.rates == "swap" for spec in lmms):
        return ["training", "exercise"]
    # The run comes to the training first, and compiles that itself.
    return ["paths", "exercise", "adjoint" if with_risk else "training"]
