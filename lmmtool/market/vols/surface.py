"""A vol surface: ATM levels plus smile slices, linear in vol between quotes and flat beyond them."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from lmmtool.base import notes
from lmmtool.base.errors import InputError, listing
from lmmtool.base.units import percent
from lmmtool.market.grid import Options
from lmmtool.market.vols.nodes import Nodes, Stencil
from lmmtool.numerics.arrays import Array
from lmmtool.numerics.black import VolType
from lmmtool.numerics.sabr import Sabr, fit_sabr
from lmmtool.numerics.smile import NearSmile, Smile, fit_smile

_LIFTS, _LEVEL_GAP = 8, 0.005  # the gap is a share of the level, which an ordinary SABR fit stays within


@dataclass(frozen=True)
class SabrSettings:
    beta: float = 0.5
    shift: float | None = None
    interpolate: bool = False


@dataclass(frozen=True, eq=False)
class Slice:
    """One node's smile. `level` is the part of its vols that the surface's levels already hold."""

    kind: VolType
    forward: float
    time: float
    strikes: Array
    vols: Array
    level: float = 0.0
    settings: SabrSettings = field(default_factory=SabrSettings)

    @cached_property
    def sabr(self) -> Sabr | None:
        """None with fewer than three quotes above minus the shift."""
        shift = (
            self.settings.shift if self.settings.shift is not None else 0.03 if self.kind.normal else self.kind.shift
        )
        usable = self.strikes + shift > 0
        if usable.sum() < 3 or self.forward + shift <= 0:
            return None
        return fit_sabr(
            self.forward, self.time, self.strikes[usable], self.vols[usable], self.kind, self.settings.beta, shift
        )

    @cached_property
    def curve(self) -> tuple[Array, Array]:
        """Strikes and the spreads over `level` there, for linear interpolation."""
        if not self.settings.interpolate or self.sabr is None:
            return self.strikes, self.vols - self.level
        strikes = np.linspace(self.strikes[0], self.strikes[-1], 25)
        vols = self.sabr.vols(strikes, self.kind)
        sound = (strikes + self.sabr.shift > 0) & (vols > 0)
        # Hagan's vols only guide a smile that is free of arbitrage. Its spreads will stand on the level, and if they
        # were lifted there by much it would not stay so. The guide is lifted instead.
        guide = vols[sound]
        for _ in range(_LIFTS):
            smile = fit_smile(self.kind, self.forward, self.time, strikes[sound], guide)
            if abs(gap := self.level - smile.vols(np.array([self.forward]))[0]) < _LEVEL_GAP * self.level:
                break
            guide = np.maximum(guide + gap, guide / 2)
        strikes = np.union1d(np.linspace(self.strikes[0], self.strikes[-1], 201), [self.forward])
        vols = smile.vols(strikes)
        priced = vols > 0
        return strikes[priced], vols[priced] - smile.vols(np.array([self.forward]))

    @cached_property
    def sabr_response(self) -> tuple[Array, Array]:
        """How much more than the ATM vol each strike's moves, when only alpha changes."""
        if self.sabr is None:
            return self.strikes, np.zeros(len(self.strikes))
        strikes = np.union1d(self.strikes[self.strikes + self.sabr.shift > 0], [self.forward])
        change = self.sabr.scaled(1.0001).vols(strikes, self.kind) - self.sabr.vols(strikes, self.kind)
        return strikes, change / np.interp(self.forward, strikes, change) - 1


def _warn_of_extrapolation(code: str, key: str, axes: str, options: Options, outside: Array) -> None:
    if count := int(np.count_nonzero(outside)):
        names = listing(map(options.label, np.flatnonzero(outside).tolist()), 3)
        text = f"market.{key} does not reach the {axes} of {names}; vols are held flat."
        notes.warn(code, text, "Add those quotes.", size=count / len(outside))


@dataclass(frozen=True, eq=False)
class Surface:
    name: str  # its key under `market`
    kind: VolType
    nodes: Nodes
    levels: Array
    smile_nodes: Nodes | None = None
    slices: tuple[Slice, ...] = ()
    floating_strikes: bool = True  # between nodes, keep the offset from the forward, not the strike
    relative_labels: bool = False  # whether its strikes were quoted as offsets from the forward
    half_spreads: "Surface | None" = None
    sabr_moves_from: Array | None = None  # the levels from which smiles move as SABR would

    @property
    def smile_key(self) -> str:
        """The key under `market` that holds its quotes by strike."""
        return "swaption_smiles" if self.name == "swaptions" else self.name

    @property
    def reads_curves(self) -> bool:
        """Whether a vol depends on forwards other than its own option's."""
        by_offset = (
            self.relative_labels and self.floating_strikes and not any(s.settings.interpolate for s in self.slices)
        )
        return self.name == "caps" or (bool(self.slices) and not by_offset)

    def nodes_of(self, options: Options) -> list[int]:
        """Those whose levels these options' vols depend on."""
        stencil = self.nodes.stencil(options.expiry, options.tenor)
        return list(stencil.nodes[stencil.weights > 0].tolist())

    def vols(self, options: Options, quiet: bool = False) -> Array:
        self._require_positive(options)
        stencil = self.nodes.stencil(options.expiry, options.tenor)
        vols = (self.levels[stencil.nodes] * stencil.weights).sum(axis=0)
        beyond_smiles = np.zeros(len(options), bool)
        if self.smile_nodes is not None:
            smiling = (
                np.abs(options.strike - options.forward) > 1e-14
                if self.name == "swaptions"
                else np.full(len(options), True)
            )
            if smiling.any():
                smile = self.smile_nodes.stencil(options.expiry, options.tenor)
                spreads, beyond = self._across_strikes(options, smile, "curve")
                vols = vols + spreads * smiling
                beyond_smiles = smiling & (smile.outside | beyond)
                if self.sabr_moves_from is not None:
                    moves = np.sum((self.levels - self.sabr_moves_from)[stencil.nodes] * stencil.weights, axis=0)
                    vols = vols + moves * self._across_strikes(options, smile, "sabr_response")[0]
        if not quiet:
            from_smiles = self.nodes is self.smile_nodes  # one table gives both the levels and the smiles
            key = self.smile_key if from_smiles else self.name
            _warn_of_extrapolation("vols_extrapolated", key, "expiry or tenor", options, stencil.outside)
            beyond_smiles &= ~(stencil.outside & from_smiles)
            _warn_of_extrapolation(
                "smile_extrapolated", self.smile_key, "expiry, tenor or strike", options, beyond_smiles
            )
        if not quiet and vols.min(initial=1.0) <= 0:
            cause = f"the vol of the {options.label(int(np.argmin(vols)))} comes out at {self.kind.show(vols.min())}"
            raise InputError(f"{cause}. Check the quotes around it, and any shock.", ("market", self.name))
        return np.asarray(vols)

    def _across_strikes(self, options: Options, stencil: Stencil, table: str) -> tuple[Array, Array]:
        # [smile, option], for the smiles that any option reads
        nodes = np.flatnonzero(np.bincount(stencil.nodes[stencil.weights > 0]))
        weights = np.sum(stencil.weights * (stencil.nodes == nodes[:, None, None]), axis=1)
        smiles = [self.slices[node] for node in nodes.tolist()]
        tables = [getattr(smile, table) for smile in smiles]
        # A table of ATM vols alone means a flat smile, which reaches every strike.
        ends = [(strikes[0], strikes[-1]) if len(strikes) > 1 else (-np.inf, np.inf) for strikes, _ in tables]
        forwards, (lowest, highest) = np.array([[smile.forward] for smile in smiles]), np.array(ends).T[..., None]
        at = options.strike + (forwards - options.forward) * self.floating_strikes
        spreads = np.array([np.interp(strikes, *each) for strikes, each in zip(at, tables)])
        # One smile around it that reaches the strike is enough.
        beyond = (weights == 0) | (at < lowest - 1e-9) | (at > highest + 1e-9)
        return np.sum(weights * spreads, axis=0), beyond.all(axis=0)

    def _require_positive(self, options: Options) -> None:
        if not self.kind.normal and not (admitted := self.kind.admits(options.forward)).all():
            worst = int(np.argmin(admitted))
            state = (
                "negative or zero"
                if not self.kind.shift
                else f"more negative than the shift, {percent(self.kind.shift)}"
            )
            raise InputError(
                f"the forward of the {options.label(worst)}, {percent(options.forward[worst])}, is {state}, so a "
                f"{self.kind.name} vol has no meaning. Use type: normal, or shifted_lognormal with enough shift.",
                ("market", self.name),
            )

    def quoted_strikes(self, options: Options, within: Sequence[float] | None = None) -> Options:
        """Each option at every strike of its nearest quoted smile, or those `within` a range as the table labels it."""
        if self.smile_nodes is None:
            return options
        stencil = self.smile_nodes.stencil(options.expiry, options.tenor)
        nearest = stencil.nodes[np.argmax(stencil.weights, axis=0), np.arange(len(options))]
        rows = []
        for node, forward in zip(nearest, options.forward):
            smile = self.slices[node]
            strikes = smile.strikes - smile.forward + forward if self.floating_strikes else smile.strikes
            strikes = np.where(np.abs(strikes - forward) < 1e-12, forward, strikes)[self.kind.admits(strikes)]
            if within:
                labels = strikes - forward * self.relative_labels
                strikes = strikes[(labels > within[0] - 1e-9) & (labels < within[1] + 1e-9)]
            rows.append(strikes if len(strikes) > 1 else np.array([forward]))
        return options.take(np.repeat(np.arange(len(options)), list(map(len, rows)))).at(np.concatenate(rows))

    def smile(self, one: Options, kind: VolType | None, near: NearSmile | None = None) -> Smile:
        quoted = self.quoted_strikes(one.at(one.forward))
        kind = kind or self.kind
        vols = self.kind.convert(kind, quoted.forward, quoted.strike, quoted.time, self.vols(quoted))
        if len(quoted) == 1 and kind != self.kind:
            # A flat smile is not flat in the other type.
            width = self.vols(quoted) * self.kind.scale(one.forward) * np.sqrt(one.time)
            quoted = one.take([0] * 13).at(one.forward + width * np.linspace(-3, 3, 13))
            vols = self.kind.convert(kind, quoted.forward, quoted.strike, quoted.time, self.vols(quoted, quiet=True))
        usable = vols > 0
        if not usable.any():
            raise InputError(f"no {kind.name} law fits the smile of the {one.label(0)}. Give a larger displacement.")
        smile = fit_smile(kind, one.forward[0], one.time[0], quoted.strike[usable], vols[usable], near)
        if not smile.is_settled:
            notes.warn(
                "smile_not_converged",
                f"the fit to the smile of the {one.label(0)} did not converge, so its Greeks are noisy.",
                "Run `lmmtool check`, and correct the quotes that it lists.",
            )
        return smile
