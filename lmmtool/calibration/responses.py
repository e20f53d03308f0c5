"""How a fit responds to a move of the market: its calibration runs again, with the first run at hand.

That keeps a search's noise out of risk. The second run has the first's start values, bounds and nodes, and follows each
of its stages. A model with a faster way to the same result overrides `response`.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Generic, Self, TypeVar

from lmmtool.calibration.fit import Fit, Move, Refit, Setting
from lmmtool.calibration.parameters import Parameters
from lmmtool.calibration.stages import Stages
from lmmtool.calibration.targets import Target, targets_of
from lmmtool.calibration.weights import Vols
from lmmtool.engines.model import Model
from lmmtool.market.vols.reads import VolRead
from lmmtool.spec.models import AnyModel
from lmmtool.spec.settings import CalibrateSpec

S = TypeVar("S", bound=AnyModel)


class Calibration(ABC, Generic[S]):
    def __init__(self, spec: S, setting: Setting, base: Self | None = None, refit: Refit = Refit.COLD_START) -> None:
        """`base` is the finished calibration to the unmoved market."""
        self.spec, self.setting, self.grid, self.base = spec, setting, setting.grid, base
        earlier = base.stages if base and refit is not Refit.COLD_START else None
        self.stages: Stages = Stages(earlier, refit is Refit.FIRST_ORDER)
        self.parameters = Parameters(can_fit=spec.calibrate is not None)
        self.reads: list[VolRead] = []  # the vols that it takes besides its targets'

    @abstractmethod
    def run(self) -> Fit: ...

    def response(self, move: Move) -> Fit:
        assert isinstance(move.spec, type(self.spec))
        return type(self)(move.spec, move.setting, self, move.refit).run()

    def targets_of(self, how: CalibrateSpec, unbumped: Sequence[Target], vols: Vols) -> list[Target]:
        setting = self.setting
        return targets_of(how, setting.market, self.grid, setting.strikes, unbumped, vols, setting.basket)

    def fitted(self, model: Model, targets: Sequence[Target] = ()) -> Fit:
        reads = [*self.reads, *(VolRead(target.options) for target in targets)]
        return Fit(model, self.response, self.stages, self.parameters.listed(), targets, reads)
