"""Every product type, and the function that reads its terms."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from lmmtool.base.errors import InputError
from lmmtool.products import bonds, strips, swaps
from lmmtool.products.contract import Contract
from lmmtool.products.legs import Booking
from lmmtool.products.multi_leg import multi_leg
from lmmtool.spec import products as spec

_BUILDERS: dict[type, Callable[[Any, Booking], Contract]] = {
    spec.ZeroBond: swaps.zero_bond,
    spec.Fra: swaps.fra,
    spec.Caplet: strips.cap,
    spec.Cap: strips.cap,
    spec.CmsCap: strips.cms_cap,
    spec.SpreadCap: strips.spread_cap,
    spec.SpreadOption: strips.spread_option,
    spec.BarrierCap: strips.barrier_cap,
    spec.RatchetCap: strips.ratchet_cap,
    spec.FlexiCap: strips.flexi_cap,
    spec.Swap: swaps.swap,
    spec.Swaption: swaps.swaption,
    spec.Bermudan: swaps.swaption,
    spec.RangeBermudan: swaps.range_bermudan,
    spec.TriggerSwap: swaps.trigger_swap,
    spec.Tarn: swaps.tarn,
    spec.CancellableSwap: swaps.cancellable_swap,
    spec.StructuredSwap: swaps.structured_swap,
    spec.CallableBond: bonds.callable_bond,
    spec.MultiLeg: multi_leg,
}


def contract_of(product: spec.AnyProduct, booking: Booking) -> Contract:
    contract = _BUILDERS[type(product)](product, booking)
    if (last := max(contract.last_payment, contract.end)) < booking.since:
        day = booking.timeline.label(last)
        raise InputError(f"it has already ended (its last payment was on {day}). Correct its dates, or remove it.")
    return replace(contract, atm=booking.atm)
