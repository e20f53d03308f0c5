"""Whether a config's markets and FX spots make one whole."""

from collections.abc import Mapping
from typing import Any

from lmmtool.base.errors import InputError
from lmmtool.spec.config import Config
from lmmtool.spec.currencies import routes


def require_markets(config: Config, data: Mapping[str, Any]) -> None:
    if config.market and config.markets:
        raise InputError("market and markets both give the market. Keep one of them.", ("markets",))
    if not config.by_currency:
        raise InputError("the key 'market' is missing. Add it.")
    if config.markets and len(config.markets) < len(data["markets"]):
        raise InputError("a currency is given twice. Remove one.", ("markets",))
    first, usual = next(iter(config.by_currency.items()))
    if not first and (key := next((key for key in ("fx", "report_currency") if getattr(config, key)), None)):
        raise InputError("the market has no currency. Add asof and conventions to it, or put it under markets.", (key,))
    for currency, market in config.by_currency.items():
        if market.currency not in ("", currency):
            remedy = f"Choose a preset in {currency}, or add currency: {currency} to them."
            raise InputError(f"these are in {market.currency}. {remedy}", ("markets", currency, "conventions"))
        if (market.asof, bool(market.conventions)) != (usual.asof, bool(usual.conventions)):
            cause = f"it is not of the same day as {first}, or only one of them has conventions"
            raise InputError(f"{cause}. Give every market the same asof.", ("markets", currency, "asof"))
    try:
        joined = routes(config.fx, config.reporting)
    except ValueError as error:
        raise InputError(f"{error}.", ("fx",)) from None
    for currency in (currency for currency in config.by_currency if currency not in joined):
        pair = currency + config.reporting
        raise InputError(f"no spot turns {currency} into {config.reporting}. Add one, as in {{{pair}: 1.08}}.", ("fx",))
