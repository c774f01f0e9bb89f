"""Put each question to kinegen, and judge its answer by the reference and by its other answers."""

import warnings
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import pairwise

import numpy as np
from sympy import Max, Min

import kinegen as kg

from .author import TIME
from .reference import Reference

RIGHT, REFUSED, WRONGLY_REFUSED, WRONG = OUTCOMES = "right", "rightly refused", "wrongly refused", "wrong"
ENTRY_POINTS = "simulate", "equilibria", "bifurcations", "threshold"

FRAMES = 41
RUN_ERROR = 1e-5  # As a share of each density, however small; the default rtol is 1e-8.
SAME_STATE = 1e-6
BALANCED = 1e-8  # As a share of the terms of a rate.
NEUTRAL = 1e-6  # A growth rate, where rates are near 1.
BRANCH_ERROR = 1e-11  # Along a branch, a density that tends to zero has only this absolute accuracy.
UNRESOLVED = 1e-8  # So points with a density below this are not judged.
DEGENERATE = 1e-6  # As a share of a range. A model may degenerate as its parameter tends to zero.
SLICES = 24
STRIDE = 4  # One in so many of the regular points of a branch is checked.


class Wrong(Exception):
    """An answer is false, or leaves something out."""


class CutShort(Exception):
    """An answer admits that it stops before the end, where nothing in the model calls for that."""


def require(condition, complaint):
    if not condition:
        raise Wrong(complaint)


@dataclass(frozen=True)
class Verdict:
    outcome: str
    detail: str = ""

    @property
    def is_fault(self):
        return self.outcome in (WRONG, WRONGLY_REFUSED)


@lru_cache(maxsize=2)
def _model(structure, literals):
    rates = {field: rate.xreplace({TIME: kg.t}) for field, rate in structure.written.items()}
    for field, D in structure.diffusivities.items():
        rates[field] += D * kg.laplacian(field)
    kept = [symbol for symbol in structure.author.parameters if symbol not in dict(literals)]
    return kg.Model({field: rate.subs(literals) for field, rate in rates.items()}, dict.fromkeys(kept, 1.0))


def _is_among(state, states):
    return any((abs(state - other) <= SAME_STATE * abs(other)).all() for other in states)


def _is_unresolved(state):
    return ((state > 0) & (state < UNRESOLVED)).any()


class Trial:
    """One case. For each entry point, `ask_` calls it, `check_` judges its answer, and `may_refuse_` its refusal."""

    def __init__(self, case):
        self.case, self.reference, self.author = case, Reference(case), case.structure.author
        self.name = case.structure.varied.name
        self.answers = {}

    def verdict(self, entry_point):
        with warnings.catch_warnings(record=True) as self.warnings:
            warnings.simplefilter("always")
            try:
                answer = getattr(self, f"ask_{entry_point}")()
            except kg.KinegenError as error:
                with np.errstate(all="ignore"):
                    is_right = self._is_refused_for_forcing(entry_point, error) or self.may_refuse(entry_point, error)
                return Verdict(REFUSED if is_right else WRONGLY_REFUSED, str(error))
            return self.judged(entry_point, answer)

    def judged(self, entry_point, answer):
        try:
            require(entry_point == "simulate" or not self.case.is_forced, "a forced model has no equilibria")
            with np.errstate(all="ignore"):
                getattr(self, f"check_{entry_point}")(answer)
        except Wrong as error:
            return Verdict(WRONG, str(error))
        except CutShort as error:
            return Verdict(WRONGLY_REFUSED, str(error))
        except kg.KinegenError as error:
            return Verdict(WRONGLY_REFUSED, f"on using the result: {error}")
        self.answers[entry_point] = answer
        return Verdict(RIGHT)

    def _is_refused_for_forcing(self, entry_point, error):
        return entry_point != "simulate" and self.case.is_forced and "depend on t" in str(error)

    def may_refuse(self, entry_point, error):
        """Whether the reference shows that the question has no answer."""
        if entry_point == "simulate":
            is_overdrawn = "constant_yield" in self.author.ingredients and len(self.run[0]) < FRAMES
            return is_overdrawn and "below zero" in str(error)
        if entry_point == "threshold":
            has_obvious_state = any(len(g) == 1 or (g < -NEUTRAL).sum() == 1 for g in self.growth)
            return self.given is None and (self.author.continuum or not has_obvious_state)
        return self.author.continuum and "continuum" in str(error)

    def _ask(self, function, *arguments, **keywords):
        case, varied = self.case, self.case.structure.varied
        literals = tuple((symbol, x) for symbol, x in case.values.items() if case.literal and symbol != varied)
        parameters = {varied: case.value} if literals else case.values
        if function is kg.simulate or self.author.conserved:
            keywords["initial"] = dict(zip(case.fields, case.start.tolist(), strict=True))
        return function(_model(case.structure, literals), *arguments, parameters=parameters, **keywords)

    def _scaled(self, state):
        return np.stack([state[field.name] for field in self.case.fields], axis=-1) / self.case.sizes

    # Runs

    @cached_property
    def times(self):
        return np.linspace(0, self.case.until, FRAMES)

    @cached_property
    def run(self):
        """The reference's frames, and the error allowed in each: more where the model magnifies errors."""
        with np.errstate(all="ignore"):
            fine, coarse = (self.reference.run(self.times / self.case.time, rtol) for rtol in (1e-11, 1e-8))
        count = min(len(fine), len(coarse))
        fine, coarse = fine[:count], coarse[:count]
        magnified = np.maximum.accumulate((abs(coarse - fine) / (fine + 1e-300)).max(axis=1))
        return fine, (RUN_ERROR + 100 * magnified[:, None]) * fine + 1e-12 * self.author.exhaustible + 1e-25 * (
            fine == 0
        )

    def ask_simulate(self):
        return self._ask(kg.simulate, grid=None, until=self.case.until, every=self.times[1:].tolist())

    def check_simulate(self, run):
        expected, allowed = self.run
        states = self._scaled(run)
        require(len(states) == FRAMES and (states >= 0).all(), "frames are missing, negative or not finite")
        for time, state, right, error in zip(self.times, states, expected, allowed, strict=False):
            require((abs(state - right) <= error).all(), f"at t={time:g} the state is {state}, and not {right}")

    # Equilibria

    def _require_equilibrium(self, state, p, absolute_error=0.0):
        imbalance = self.reference.imbalance(state, p) - absolute_error / state[state > 0].min(initial=1)
        is_balanced = imbalance < BALANCED or (imbalance < SAME_STATE and self._is_on_a_kink(state, p))
        require((state >= 0).all() and is_balanced, f"{state} at {p:.9g} is off balance by {imbalance:.2g}")

    def _is_on_a_kink(self, state, p):
        """A corner of a branch is only bracketed, and not solved for."""
        return self._has_kinks and self.reference.linearised(state, p) is None

    def _require_stability(self, point, state, p):
        """Returns the number of growing modes, if that is clear."""
        eigenvalues = self.reference.eigenvalues(state, p)
        if eigenvalues is None or abs(eigenvalues.real).min() < NEUTRAL:
            return None
        growing = (eigenvalues.real > 0).sum()
        require(point.stable == (not growing), f"{state} at {p:.9g} has {eigenvalues}, but stable={point.stable}")
        given = point.eigenvalues * self.case.time
        errors = abs(given[:, None] - eigenvalues).min(axis=0)
        require((errors < 1e-5 * (1 + abs(eigenvalues))).all(), f"{state} at {p:.9g} has {eigenvalues}, not {given}")
        return growing

    def _require_all(self, points, p, expected):
        states = [self._scaled(point.state) for point in points]
        for number, (point, state) in enumerate(zip(points, states, strict=True)):
            self._require_equilibrium(state, p)
            self._require_stability(point, state, p)
            require(not _is_among(state, states[:number]), f"{state} at {p:.9g} is listed twice")
        for state in expected:
            require(_is_among(state, states), f"the equilibrium {state} at {p:.9g} is missing")

    def ask_equilibria(self):
        return self._ask(kg.equilibria)

    def check_equilibria(self, found):
        require(found.continuum == self.author.continuum, f"continuum is {found.continuum}")
        require(found.complete or self.warnings, "the list is incomplete, with no warning")
        if not self.author.continuum:
            expected = [state for state in self.slices[self.case.value] if not self._is_named_limit(state, found)]
            self._require_all(found, self.case.value, expected)
            self._require_where_the_run_rests(found)

    def _is_named_limit(self, state, found):
        """Whether the rates have no derivative on this empty ground, and a note says that they are limits there."""
        opening = "undefined at" if state.any() else "undefined where"
        is_named = any(opening in note and "tend to zero" in note for note in found.notes)
        return is_named and not state.all() and self.reference.eigenvalues(state, self.case.value) is None

    def _require_where_the_run_rests(self, found):
        frames = self.run[0]
        if len(frames) < FRAMES or not np.allclose(frames[-4:], frames[-1], rtol=1e-8, atol=0):
            return
        if self._is_on_the_switch(frames[-1], self.case.value):
            require(any("come to rest" in note for note in found.notes), f"runs slide to {frames[-1]}, unmentioned")
        elif not self._is_named_limit(frames[-1], found):
            states = [self._scaled(listed.state) for listed in found]
            require(_is_among(frames[-1], states), f"runs settle on {frames[-1]}, which is missing")

    @cached_property
    def values(self):
        """Values of the parameter, from the start of the range to its end, at which the reference lists equilibria."""
        start, end = self.case.span
        shares = (np.arange(SLICES) + 0.382) / SLICES
        return (start * (end / start) ** shares if start else end * shares**2).tolist()

    @cached_property
    def slices(self):
        values = [self.case.value, *self.values]
        return dict(zip(values, self.reference.equilibria(values), strict=True))

    # Diagrams

    def ask_bifurcations(self):
        return self._ask(kg.bifurcations, {self.name: self.case.span}, cycles=self.case.cycles)

    def check_bifurcations(self, diagram):
        steady = [branch for branch in diagram.branches if branch.kind == "equilibrium"]
        if self.author.continuum:
            require(self.warnings, "nothing is said of the continuum")
            return
        for branch in steady:
            self._check_branch(branch, diagram.notes)
        for p, expected in self.slices.items():
            crossings = sum(np.count_nonzero(np.diff(branch.parameters[self.name] > p)) for branch in steady)
            expected = [state for state in expected if not _is_unresolved(state)]
            require(crossings >= len(expected), f"{crossings} branches cross {p:.9g}, which has {expected}")
        for p in (self.values[3], self.values[-4], self.case.value):
            if any(_is_unresolved(self._scaled(point.state)) for point in self._points_beside(steady, p)):
                continue
            points = diagram.at(p)
            expected = self.slices[p]
            if p == self.case.value:
                expected = expected + [self._scaled(listed.state) for listed in self.answers.get("equilibria", [])]
            resolved = [point for point in points if not (point.period or _is_unresolved(self._scaled(point.state)))]
            self._require_all(resolved, p, [state for state in expected if not _is_unresolved(state)])
            for cycle in (point for point in points if point.period):
                self._check_cycle(cycle, p)
        if self.case.cycles:
            self._require_cycles_from_hopf_points(diagram)
        for branch in diagram.branches:
            for end, point in zip(branch.ends, (branch[0], branch[-1]), strict=True):
                if end.premature and not self._may_stop(branch, end, point):
                    raise CutShort(" ".join(diagram.notes))

    def _points_beside(self, branches, p):
        """The first point of each step that crosses a value."""
        return [b[i] for b in branches for i in np.flatnonzero(np.diff(b.parameters[self.name] > p))]

    def _may_stop(self, branch, end, point):
        """Equilibria end at a jump, and say so. Cycles are not followed through kinks."""
        if branch.kind == "cycle":
            return self._has_kinks
        return "jump" in end.reason and self._is_on_the_switch(self._scaled(point.state), point.parameters[self.name])

    @property
    def _has_kinks(self):
        return self.author.has_switch or any(rate.has(Min, Max) for rate in self.case.structure.plain.values())

    def _check_branch(self, branch, notes):
        """Each point is an equilibrium, and the number of growing modes changes at special points and only there."""
        low, high = sorted(self.case.span)
        before = None
        for number, point in enumerate(branch):
            if point.kind == "regular" and number % STRIDE and number < len(branch) - 1:
                continue
            state, p = self._scaled(point.state), point.parameters[self.name]
            require(low <= p <= high, f"{p} is outside the range")
            if p < DEGENERATE * high or self._is_on_the_switch(state, p) or _is_unresolved(state):
                before = None
                continue
            self._require_equilibrium(state, p, BRANCH_ERROR)
            if point.kind != "regular":
                self._require_neutral(point.kind, state, p, point.frequency or 0)
                before = None
            elif (growing := self._require_stability(point, state, p)) is not None:
                is_quiet = before and growing and self._has_kinks  # On a kink, only a change of stability is noted.
                is_explained = before in (None, growing) or is_quiet or any("on a kink" in note for note in notes)
                require(is_explained, f"a special point is missing before {state} at {p:.9g}")
                before = growing

    def _is_on_the_switch(self, state, p):
        if self.author.gap is None:
            return False
        values = {**self.case.values, self.case.structure.varied: p}
        values |= dict(zip(self.case.fields, state * self.case.sizes, strict=True))
        first, second = (float(term.xreplace(values)) for term in self.author.gap.args)
        return abs(first + second) < SAME_STATE * abs(first)

    def _require_neutral(self, kind, state, p, frequency):
        eigenvalues = self.reference.eigenvalues(state, p)
        require((kind == "hopf") == (frequency > 0), f"a {kind} point has the frequency {frequency}")
        if eigenvalues is not None:
            distance = abs(eigenvalues - 1j * frequency * self.case.time).min()
            require(
                distance < NEUTRAL * (1 + abs(eigenvalues).max()), f"the {kind} {state} at {p:.9g} has {eigenvalues}"
            )

    def _check_cycle(self, cycle, p):
        """Eight arcs of the orbit each end where the next begins. Arcs are short, so unstable cycles pass too."""
        times = np.linspace(0, cycle.period, 9)
        arc = times[:2] / self.case.time
        for first, last in pairwise(self._scaled(cycle.orbit(times))):
            frames = self.reference.run(arc, 1e-9, first, p) if first.min() > 1e-100 else []
            if len(frames) == 2:
                require(np.allclose(frames[1], last, rtol=1e-3, atol=0), f"the cycle at {p:.9g} is no orbit")

    def _require_cycles_from_hopf_points(self, diagram):
        cycles = [branch for branch in diagram.branches if branch.kind == "cycle"]
        ends = np.array([branch.parameters[self.name][side] for branch in cycles for side in (0, -1)])
        for point in diagram.points:
            if point.kind == "hopf" and not np.isclose(ends, point.parameters[self.name], 1e-4, 0).any():
                require(diagram.notes, f"no cycles leave the Hopf point at {point.parameters[self.name]:.9g}")

    # Thresholds

    @cached_property
    def given(self):
        """The state to follow: for some cases, and for most that have no coexistence. None leaves it to kinegen."""
        if self.case.is_forced or self.author.continuum:
            return None
        coexists = any(state.all() for states in self.slices.values() for state in states)
        share = self.case.whim / (0.3 if coexists else 0.85)
        states = [s for s in self.slices[self.case.value] if abs(self.reference.growth(s, self.case.value)) > 1e-3]
        return states[int(share * len(states))] if states and share < 1 else None

    def _is_like_the_followed(self, state):
        return state.all() if self.given is None else ((state > 0) == (self.given > 0)).all()

    @cached_property
    def growth(self):
        """At each of `values`, the growth rate of each state that has the same fields as the one that is followed."""
        return [
            np.array([self.reference.growth(state, p) for state in self.slices[p] if self._is_like_the_followed(state)])
            for p in self.values
        ]

    def ask_threshold(self):
        with np.errstate(all="ignore"):
            at = None if self.given is None else dict(zip(self.case.fields, self.given * self.case.sizes, strict=True))
        return self._ask(kg.threshold, {self.name: self.case.span}, at)

    def check_threshold(self, threshold):
        if threshold:
            self._check_onset(threshold)
        counts = [(growth < -NEUTRAL).sum() for growth in self.growth]
        if sum((abs(growth) < NEUTRAL).any() for growth in self.growth) > 2:  # A stretch of centres.
            require(threshold or "neutral" in str(threshold).replace("neutral at", ""), f"centres, but: {threshold}")
            return
        has_rivals = max(counts if self.given is None else map(len, self.growth)) > 1
        if has_rivals or self.author.continuum:
            return
        changes = [(a > b, p, q) for (a, p), (b, q) in pairwise(zip(counts, self.values, strict=True)) if a != b]
        # A state that dwindles beyond the reach of the reference has not lost its stability.
        changes = [
            (loss, p, q) for loss, p, q in changes if not any(map(_is_unresolved, self.slices[p] + self.slices[q]))
        ]
        if not changes:
            return
        is_loss, p, q = next((change for change in changes if change[0]), changes[0])
        if not threshold:
            is_explained = self.author.has_switch and any("followed only" in note for note in threshold.notes)
            require(is_explained, f"stability changes between {p:.9g} and {q:.9g}, but: {threshold}")
            return
        rises = q > p
        if threshold.stable_side == ("below" if rises else "above"):
            is_in_time = not is_loss or (threshold.value <= q) == rises
        else:
            is_in_time = not is_loss and (threshold.value <= q) == rises
        require(
            is_in_time or self.author.has_switch, f"stability changes between {p:.9g} and {q:.9g}, but: {threshold}"
        )

    def _check_onset(self, threshold):
        """The state is a neutral equilibrium, a stable one lies on the side named, and the diagram has it too."""
        state, p = self._scaled(threshold.state), threshold.value
        if self._is_on_the_switch(state, p):
            return
        self._require_equilibrium(state, p)
        growth = self.reference.growth(state, p)
        require(not abs(growth) > 10 * NEUTRAL, f"the growth rate is {growth:.3g} at: {threshold}")
        if np.isnan(growth):
            return
        beside = p * (1 + (1e-4 if threshold.stable_side == "above" else -1e-4))
        near = [s for s in self.reference.equilibria([beside], near=state)[0] if self._is_like_the_followed(s)]
        require(any(self.reference.growth(s, beside) < 0 for s in near), f"nothing is stable beside: {threshold}")
        if threshold.kind in ("steady", "hopf"):
            self._require_neutral(threshold.kind, state, p, threshold.frequency)
        if diagram := self.answers.get("bifurcations"):
            points = diagram.points if threshold.kind in ("steady", "hopf") else diagram.onsets
            values = [point.parameters[self.name] for point in points]
            require(np.isclose(values, p, 1e-6, 0).any(), f"the diagram has {values}, and not: {threshold}")
