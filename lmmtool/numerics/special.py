"""scipy's error functions, with types."""

from collections.abc import Callable
from typing import Any

from scipy import special

from lmmtool.numerics.arrays import Array

Function = Callable[[Any], Array]

erf: Function = special.erf
erfcx: Function = special.erfcx
erfinv: Function = special.erfinv
ndtr: Function = special.ndtr
log_ndtr: Function = special.log_ndtr
ndtri: Function = special.ndtri
