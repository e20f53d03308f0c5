"""Calibrate interest-rate models, and price and risk rate exotics, from a YAML file."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from lmmtool.base.errors import InputError, ToleranceWarning
from lmmtool.base.version import VERSION as __version__

if TYPE_CHECKING:
    from lmmtool.study import Study

__all__ = ["InputError", "ToleranceWarning", "__version__", "load"]


def load(
    config: str | os.PathLike[str] | Mapping[str, Any],
    *,
    models: Sequence[str] = (),
    products: Sequence[str] = (),
    overrides: Mapping[str, Any] | None = None,
    threads: int | None = None,
    cluster: str | None = None,
) -> Study:
    """Read a config, from a file or a dict, and return a study whose methods are named as the commands.

    The keywords are the command line's `--model`, `--product`, `--set`, `--threads` and `--cluster`. A pandas
    DataFrame may stand wherever a file's name does.
    Wrong input raises `InputError`; a missed tolerance issues a `ToleranceWarning`.
    """
    from lmmtool.base.files import inputs, noting_inputs
    from lmmtool.config.load import read_config

    with noting_inputs():
        source = read_config(config, overrides or {})
        # Only now, so that a wrong config is refused before any numerical library loads.
        from lmmtool.app.execution import Loaded
        from lmmtool.study import Study

        return Study(Loaded.of(source, models, products, threads, cluster), inputs())
