"""The course of `auto`'s training: what to learn next, and when to stop.

    look     uniform points, until some are non-zero
    edges    a few points very near the corners, to see how close f can be evaluated
    warp     a density for each axis
    scouts   small boxes that climb from where the look found more than the warp explains
    ends     the warp's outermost slivers, which the final points will barely reach
    bumps    a mixture, if the warp leaves much variance or has lost a peak
    tree     boxes, in few dimensions, if the variance is unevenly spread
    trial    a short run of each plan that is left

Every decision follows from the samples and the budget, never from a clock.
"""

from dataclasses import dataclass

import numpy as np

from ..._core.batch import Batch, power_of_two_below
from ..._core.tally import Samples, Tally
from ..._sampling.maps import Mixture
from ..._sampling.point_sets import MAX_DIM, unit_points
from ..._util.copies import changed
from ..cells import narrowest
from ..plans import Candidate
from .choice import Choice, on_lattices, winner
from .learners import probes
from .learners.bumps import Bumps
from .learners.scouts import Scouts, points_per_box
from .learners.tree import Tree, net_size
from .learners.warp import Warp
from .state import State
from .target import Target, Witnesses, kept_outputs
from .trials import Trial, witnessed

_FINAL_REPLICATES = 6
_WITHIN_REACH = 2**24.5  # random points, whose work a short run of Sobol points can often do


@dataclass(frozen=True, eq=False)
class Training(State):
    """Each step returns a new state."""

    def absorbed(self, batch: Batch, tally: Tally) -> "Training":
        own = changed(
            self,
            spent=self.spent + batch.size,
            stage_spent=self.stage_spent + batch.size,
            rounds=self.rounds + 1,
        )
        with np.errstate(all="ignore"):
            if tally.samples is None:
                return own._tried(
                    Trial.of(
                        self._trial_streams(), batch, tally, self._lines(), self._final_points()
                    )
                )
            if self.stage == "edges":
                return own._after_edges(tally.samples)
            target = Target.of(tally.samples, self.outline.log)
            if self.stage == "ends":
                return own._after_ends(target)
            if self.stage == "scouts":
                return own._after_scouts(batch, target)
            if self.stage == "tree":
                return own._after_boxes(batch, target)
            factors = target.balance(len(self.outline.focus))
            log_f = target.log_size(factors)
            if log_f.max() == -np.inf:
                return own._after_nothing()
            own = own._witnessed(target, log_f, factors)
            if self.stage == "look":
                return own._after_look(tally.samples)
            return (own._after_warp if self.stage == "warp" else own._after_bumps)(target, log_f)

    def _lines(self) -> np.ndarray:
        assert self.factors is not None
        return kept_outputs(self.outline, self.only_focus)[self.factors > -np.inf]

    def _witnessed(self, target: Target, log_f: np.ndarray, factors: np.ndarray) -> "Training":
        logs, size = log_f + target.log_jacobian, np.log(len(log_f))
        log_total = float(logs.max() + np.log(np.exp(logs - logs.max()).mean()))
        variance = float(np.exp(np.minimum(logs + log_f - 2 * log_total - size, 600)).sum() - 1)
        # With several outputs the balance between them shifts, and earlier witnesses go stale.
        stale = self.factors is not None and any(
            abs(new - old) > 1 for new, old in zip(factors.tolist(), self.factors.tolist())
        )
        return changed(
            self,
            factors=factors,
            witnesses=(
                *self.witnesses * (not stale),
                Witnesses.of(target.x, log_f, target.log_jacobian),
            ),
            log_total=log_total,
            uniform_variance=variance if self.stage != "bumps" else self.uniform_variance,
        )

    def _witnessing(self, candidate: Candidate) -> Candidate:
        return witnessed(candidate, self.witnesses, self.log_total, self._final_points())

    def _after_nothing(self) -> "Training":
        if self.stage == "look" and self._affords(self._round_size()) and self.spent < 2**22:
            return self
        if self.stage == "look":
            return changed(
                self, choice=Choice(self._fallback(), "training found no point where f is not 0")
            )
        return self._finish_warp() if self.stage == "warp" else self._start_tree()

    def _fallback(self) -> Candidate:
        return Candidate(self.plans[0])

    def _after_look(self, samples: Samples) -> "Training":
        own = self._next("edges", first=samples)
        if self.uniform_variance < 1e-20 and len(self.plans) > 1:
            return changed(self, choice=Choice(self._fallback(), "the size of f is constant"))
        if self.budget < 16 * probes.EDGE_POINTS:
            return changed(own, margin=1e-4)._start_warp()
        return own

    def _after_edges(self, samples: Samples) -> "Training":
        margin = probes.safe_margin(samples.y, self.outline.log, self.budget)
        diverges = probes.diverges(samples.y[0], self.outline.log, self.outline.dim)
        return changed(self, margin=margin, unreachable=0.5 * diverges)._start_warp()

    def _after_ends(self, target: Target) -> "Training":
        assert self.factors is not None
        logs = target.log_size(self.factors) + target.log_jacobian - self.log_total
        warped = changed(self.candidates[0], blind=probes.blind_share(logs, self._sliver()))
        return changed(self, candidates=(warped,))._after_axes()

    def _first_target(self) -> tuple[Target, np.ndarray]:
        assert self.first is not None
        target = Target.of(self.first, self.outline.log)
        return target, target.log_size(target.balance(len(self.outline.focus)))

    def _start_warp(self) -> "Training":
        if self.plans == ("mixture",):
            return self._start_bumps()
        return self._next("warp", warp=Warp.uniform(self.outline.dim, self.margin))._after_warp(
            *self._first_target()
        )

    def _progressed(self, before: Warp | Bumps, after: Warp | Bumps) -> "Training":
        stalled = after.settled and before.settled and after.variance > 0.7 * before.variance
        return changed(self, stalls=self.stalls + stalled)

    def _after_warp(self, target: Target, log_f: np.ndarray) -> "Training":
        assert self.warp is not None
        warp = self.warp.refit(target.x, log_f, target.log_jacobian)
        own = changed(self._progressed(self.warp, warp), warp=warp)
        peaked = self.uniform_variance > 2 * min(warp.variance, 2) or not warp.settled
        peaked |= not self.rounds and warp.variance > 1  # the first fit has yet to be tested
        allowance = self._unit * (0.5 + peaked * (0.25 if self._unit >= 2**15 else 1.5))
        enough = warp.variance < max(1 / self.budget, 1e-7) * 100 or self.rounds >= 12
        enough |= own.stalls >= (2 if warp.variance < 20 else 4)
        enough |= warp.settled and warp.variance < self.aim**2 * _WITHIN_REACH / 8
        hopeless = self.rounds >= (5 if warp.variance > 50 else 8 if warp.variance > 8 else 99)
        if (
            enough
            or (hopeless and "mixture" in self.plans)
            or self.spent + own._round_size() > allowance
            or not self._affords(own._round_size())
        ):
            return own._start_scouts()
        return own

    def _relative(self, target: Target) -> tuple[np.ndarray, np.ndarray]:
        """The logs of f over its integral, and of the warp's density."""
        assert self.warp is not None and self.factors is not None
        return target.log_size(self.factors) - self.log_total, self.warp.log_density(target.x)

    def _scouting_affordable(self) -> bool:
        dim = self.outline.dim
        return dim <= Mixture.max_dim and self._affords(8 * points_per_box(dim))

    def _start_scouts(self) -> "Training":
        target = self._first_target()[0]
        scouts = self._scouting_affordable() and Scouts.sent(target.x, *self._relative(target))
        return self._next("scouts", scouts=scouts) if scouts else self._finish_warp()

    def _after_scouts(self, batch: Batch, target: Target) -> "Training":
        assert self.scouts is not None and self.warp is not None and batch.boxes is not None
        log_f, log_density = self._relative(target)
        log_volume = (np.log(batch.boxes.width).sum(axis=1) - np.log(batch.count)).repeat(
            batch.count
        )
        scouts = self.scouts.moved(target.x, log_f, log_density, log_volume)
        if not scouts.arrived and self.rounds < 7 and self._scouting_affordable():
            return changed(self, scouts=scouts)
        witnesses = Witnesses.of(target.x, log_f + self.log_total, log_volume + np.log(batch.size))
        finds = scouts.finds(max(self.aim / 30, 1e-7), 10 * max(self.warp.variance, 0.1))
        return changed(self, scouts=finds, witnesses=(*self.witnesses, witnesses))._finish_warp()

    def _warp_suffices(self) -> bool:
        """Whether it should reach the aim sooner than other plans could be learnt and tried."""
        assert self.warp is not None
        most = min(self.aim**2 * _WITHIN_REACH, self.uniform_variance / 10)
        return self.warp.variance < most and not self.scouts

    def _finish_warp(self) -> "Training":
        assert self.warp is not None
        own, variance = self, self.warp.variance
        if suffices := self._warp_suffices():
            final = min(max(variance / self.aim**2 / 16, 2**15), 2**17)
            own = changed(self, budget=min(self.spent + int(final * 1.1), self.budget))
        warped = own._witnessing(Candidate("warped", map=self.warp.final_map(not suffices)))
        if suffices and warped.lost > self.aim / 10:
            return changed(self, aim=0.0)._finish_warp()
        unreachable = max(self.warp.unreachable(self.outline.single), self.unreachable)
        own = own._next("ends", candidates=(warped,), unreachable=unreachable)
        # The slivers matter only beside a very small error.
        cost = 4 * self.outline.dim * probes.END_POINTS
        slight = variance < 0.1 or self.outline.dim <= 2
        affordable = cost <= self._unit / 4 and self.outline.dim <= 128
        return own if slight and affordable else own._after_axes()

    def _after_axes(self) -> "Training":
        if not self._warp_suffices():
            return self._start_bumps()
        reason = "it was good enough for the tolerance"
        return changed(self, choice=Choice(self.candidates[0], reason, self.unreachable))

    def _start_bumps(self) -> "Training":
        own, dim = self, self.outline.dim
        if self.warp:
            variance = self.warp.variance
            lost = self.candidates[0].lost
            hard = variance > 2.5 or lost > 1e-6 or (self.uniform_variance > 30 and variance > 0.5)
            parameters = dim * (dim + 3) // 2
            if not (
                ((hard and dim >= 2) or self.scouts)
                and "mixture" in self.plans
                and dim <= Mixture.max_dim
                and self._size >= 4 * parameters
            ):
                return own._start_tree()
        margin = max(self.margin, 1e-3 if self.outline.single else 1e-5)
        return own._next("bumps", bumps=Bumps.none(dim, margin))._after_bumps(*self._first_target())

    def _after_bumps(self, target: Target, log_f: np.ndarray) -> "Training":
        assert self.bumps is not None
        bumps = self.bumps.refit(target.x, log_f, target.log_jacobian)
        if self.scouts and bumps.settled:
            bumps = bumps.covering(self.scouts)
        own = changed(self._progressed(self.bumps, bumps), bumps=bumps)
        allowance = self._unit * (0.6 if self._unit >= 2**15 else 2)
        # Where the bumps do not soon beat the warp clearly, they will not repay their cost. Their
        # heavy tails in training leave some variance even on a perfect fit.
        learnt = self.rounds >= 3 and bumps.settled and bumps.variance > self.bumps.variance / 4
        rival = len(self.plans) > 1 and self.warp and not (self.candidates[0].lost or self.scouts)
        if learnt and rival and self.warp and bumps.variance > 0.4 + self.warp.variance / 2:
            return changed(own, bumps=None)._start_tree()
        if (
            own.stalls >= (1 if self.aim else 2)
            or self.rounds >= 14
            or self.stage_spent + own._round_size() > allowance
            or not self._affords(own._round_size())
        ):
            return own._start_tree()
        return own

    def _most_boxes(self) -> int:
        points = min(
            self._unit * 0.6,
            self.budget * 0.375 - self.spent + self.stage_spent * (self.stage == "tree"),
        )
        return min(int(points) // net_size(self.outline.dim), self.outline.most_cells(2**16) // 4)

    def _start_tree(self) -> "Training":
        own = self
        if self.bumps and len(self.bumps.means):
            mixtures = [Candidate("mixture", map=m, shares=m.shares) for m in self.bumps.finals()]
            found = (*self.candidates, *mixtures)
            own = changed(self, candidates=tuple(map(self._witnessing, found)))
        if "tree" not in self.plans or not self.warp:
            return own._start_trials()
        variance, only = self.warp.variance, len(self.plans) == 1
        suits = (
            self.outline.dim <= 6
            and variance > 0.02
            and self.margin < probes.WIDEST_MARGIN  # or its boxes would crowd where f fails
            and not (self.bumps and self.bumps.variance < variance / 20 and self.outline.dim > 4)
        )
        if own._next("tree")._most_boxes() < (3 if only else 60) or not (suits or only):
            return own._start_trials()
        helps = self.warp.concentration() > 1.5 or variance < min(self.uniform_variance / 30, 0.5)
        helps |= variance < 0.5 and self.warp.rises().max() > 0.55  # it takes out a singular end
        return own._next(
            "tree",
            tree=Tree.root(self.outline.dim),
            tree_map=own.candidates[0].map if helps else None,
        )

    def _after_boxes(self, batch: Batch, target: Target) -> "Training":
        assert self.tree is not None and self.factors is not None
        u = unit_points(batch.points, batch.stream, batch.start, batch.count, False, batch.streams)
        logs, signs = target.weighted(self.factors)
        tree = self.tree.explored(u, logs + target.log_jacobian, signs)
        least = max(min(10 * self.margin, 0.01), narrowest(self.outline))
        grown = tree.grown(self._most_boxes(), least)
        due = len(self.tree.axis) < 100 <= len(tree.axis) and len(self.plans) > 1
        if len(grown.parent) > len(tree.parent) and not (due and tree.pruned()[2] < 1.2):
            return changed(self, tree=grown)
        boxes, shares, _ = tree.pruned()
        found = (self._witnessing(Candidate("tree", "sobol", self.tree_map, boxes, shares)),) * (
            len(shares) > 1
        )
        return changed(self, tree=None, candidates=self.candidates + found)._start_trials()

    def _start_trials(self) -> "Training":
        candidates = [c for c in self.candidates if c.name in self.plans]
        variance = self.warp.variance if self.warp else np.inf
        if "sobol" in self.plans:
            if variance > self.uniform_variance / 1.3:
                candidates = [c for c in candidates if c.name != "warped"]
            # In few dimensions a net may beat any map, however much variance it is left with.
            mild = self.uniform_variance < 30 * max(variance, self.outline.dim <= 3)
            if mild or not candidates or variance > 1:
                candidates.insert(0, self._witnessing(Candidate("sobol")))
        if self.outline.dim <= MAX_DIM["lattice"] and self._unit >= 2**12:
            candidates += on_lattices(candidates, self.uniform_variance, variance)
        candidates = candidates or [Candidate(self.plans[0], map=self.tree_map)]
        # The trials take what is left over once the final replicates have a round length.
        left = self.budget - self.spent
        least = min(
            self.budget // 48 * len({(c.name, c.kind) for c in candidates}), self.budget // 8
        )
        length = power_of_two_below((left - least) // _FINAL_REPLICATES)
        size = (least + (left - least) % length) // len(candidates)
        candidates = [c for c in candidates if size >= 12 * c.cells] or candidates[:1]
        own = self._next(
            "trial",
            candidates=tuple(candidates),
            trial_size=size,
            first=None,
            warp=None,
            bumps=None,
        )
        return own._chosen() if len(candidates) == 1 else own

    def _tried(self, trial: Trial) -> "Training":
        own = changed(self, trials=(*self.trials, trial))
        return own._chosen() if len(own.trials) == len(own.candidates) else own

    def _chosen(self) -> "Training":
        if not self.trials:
            reason = "no other plan came near it in training" if len(self.plans) > 1 else "as asked"
            return changed(self, choice=Choice(self.candidates[0], reason, self.unreachable))
        assert self.factors is not None
        scales = self.factors[self.factors > -np.inf] - self.log_total
        choice = winner(self.candidates, self.trials, scales)
        return changed(self, choice=changed(choice, unreachable=self.unreachable))
