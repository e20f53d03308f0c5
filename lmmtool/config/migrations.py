"""What an earlier release wrote, restated in today's keys."""

from collections.abc import Iterator
from typing import Any

_HEADING_UNTIL_1_1 = "# Written by lmmtool: the config with its fitted values fixed."


def _models(model: Any) -> Iterator[dict[str, Any]]:
    """It, and those that it has for some products. Anything malformed is left to the config's own checks."""
    if isinstance(model, dict):
        yield model
        others = model.get("by_product")
        for other in others if isinstance(others, list) else ():
            yield from _models(other.get("model") if isinstance(other, dict) else None)


def migrate(text: str, data: dict[str, Any]) -> None:
    """Until 1.1 a vol by period gave a compounded rate its mean vol, and stored values were fitted with that."""
    if not text.startswith(_HEADING_UNTIL_1_1) or not isinstance(models := data.get("models"), dict):
        return
    for model in (each for stated in models.values() for each in _models(stated)):
        is_stepped = model.get("type") == "quasi_gaussian" and isinstance(model.get("volatility"), list)
        if is_stepped or model.get("type") == "markov_functional":
            model.setdefault("accruing_vol", "mean")
