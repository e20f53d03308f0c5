"""For each key of `exposure`, a change to it that must change some output."""

from tests.config.key_cases import paper, under
from tests.helpers import hull_white, swap

TRADES = {"p": swap("swap", counterparty="A"), "q": swap("swaption", counterparty="A")}
PARTY = "exposure.counterparties.A"


def exposed(**party):
    return paper(hull_white(), TRADES, exposure={"counterparties": {"A": party}, "funding": {"borrowing": 0.01}})


CASES = [
    ("exposure", exposed(hazard_rate=0.02), {
        "exposure": {"dates": [1]}, "products.p.counterparty": "B", "products.p.netting_set": "B",
        **under("exposure", dates=[2], quantile=0.9, counterparties={}, own={"spread": 0.01}, new_trades=["q"]),
        **under("exposure", sensitivities=True, export_paths=1, tolerance=0.1, funding={"borrowing": 0.02}),
        **under("exposure.funding", borrowing=0.02, lending=0), **under(PARTY, hazard_rate=0.03, recovery=0.2),
        "exposure.netting_sets": {"A": {"collateral": {}}}, "exposure.netting_sets.A.collateral": {"threshold": 0}}),
    ("exposure", exposed(), under(PARTY, spread=0.01, cds="tenor,spread\n5Y,1%\n", collateral={"threshold": 0})),
    ("exposure", exposed(collateral={"threshold": 0.001}), under(
        f"{PARTY}.collateral", threshold=0.01, their_threshold="infinite", own_threshold=0, minimum_transfer=0.01,
        independent_amount=0.01, margin_period=3)),
]  # fmt: skip
