"""Joins several stations' detections of one moment into targets: data association, and a weighted least-squares fit.

A *state* is a position and a velocity, in metres and metres per second east, north and up. A detection measures four
values of it: the range, the direction cosines along the array's rows and along its columns, and the radial velocity.

The strongest free detection seeds a hypothesis, which grows by nearest neighbours within a chi-squared gate.
The hypotheses that most sites support are kept. An optimal assignment at each station then corrects their members.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import scipy  # which loads scipy.optimize only when it is first used
from numpy.typing import NDArray

Floats = NDArray[np.float64]

# The least errors of the four values that the association allows for. They cover a survey's and a cable's errors, and
# the bias of an angle that lies near an array's null.
_ASSOCIATION_FLOORS = np.array([1.0, 0.015, 0.015, 0.3])
_FIT_FLOORS = np.array([0.06, 0.002, 0.002, 0.005])  # the same for the final fit, which no strong echo may dominate
_GATE = 16.0  # the chi-squared that one detection may add; about 0.3% of true ones add more
_OUTLIER_SIGMAS = 2.5  # the scale of the Cauchy loss on angles and on the velocity's prior, which have outliers
_HEAVY_TAILED = np.array([False, True, True, False])
# The prior's standard deviations. Small drones fly at up to 50 m/s, and climb at a few. The position's prior only keeps
# the equations regular.
_PRIOR = np.array([3e3, 3e3, 3e3, 30.0, 30.0, 5.0])
_ARC_POINTS = 60  # on each quarter circle; the arc then departs from its tangents by under 0.01% of the range
_STEEPEST_FALL = 0.05  # of the terrain away from the lowest station, which bounds how low a target can be
_FIRST_PARTNERS = 4  # a seed's second detection is the one in most doubt, so this many are tried
_CERTAIN_SITES = 3  # so many sites seldom agree by chance, so their detections need not seed again
# Where other sites listen and none confirms it, a detection must be this strong. Noise alone almost never is.
_LONE_SNR_DB = 17.0


class Arrays(NamedTuple):
    """The stations' antenna arrays."""

    origins: Floats  # (stations, 3)
    axes: Floats  # (stations, 3, 3): unit vectors along a row, up a column, and along the normal
    sites: NDArray[np.int64]
    isotropic: NDArray[np.bool_]  # such an array hears as well from behind
    beamwidths: Floats  # vertical, in radians
    ground: float  # the lowest station's

    def predict(self, states: Floats, stations: Any) -> tuple[Floats, Floats]:
        """For (..., 6) states, the four values at each station and their Jacobian, as (..., stations, 4, 6)."""
        way, velocity = states[..., None, :3] - self.origins[stations], states[..., None, 3:]
        ranges = np.maximum(np.sqrt((way * way).sum(axis=-1, keepdims=True)), 1e-3)
        unit, vectors = way / ranges, np.empty((*way.shape[:-1], 3, 3))
        vectors[..., :2, :], vectors[..., 2, :] = self.axes[stations, :2], velocity
        along, jacobian = vectors @ unit[..., None], np.zeros((*way.shape[:-1], 4, 6))
        jacobian[..., 0, :3] = jacobian[..., 3, 3:] = unit
        jacobian[..., 1:, :3] = (vectors - along * unit[..., None, :]) / ranges[..., None]
        return np.concatenate([ranges, along[..., 0]], axis=-1), jacobian


class Measurements(NamedTuple):
    """The detections. A value that was not measured is NaN."""

    stations: NDArray[np.int64]
    values: Floats  # (detections, 4)
    errors: Floats  # their standard deviations
    snrs_db: Floats


class Fit(NamedTuple):
    members: list[int]
    state: Floats
    covariance: Floats  # (6, 6)
    cost: float  # chi-squared


def _cauchy(residuals: Floats) -> tuple[Floats, Floats]:
    """Residuals whose squares are the Cauchy loss, and their derivatives."""
    squares = (residuals / _OUTLIER_SIGMAS) ** 2 + 1e-12
    ratio = np.sqrt(np.log1p(squares) / squares)
    return residuals * ratio, 1 / (ratio * (1 + squares))


class _Model:
    """The likelihood of the detections, with errors of at least `floors`."""

    def __init__(self, arrays: Arrays, found: Measurements, floors: Floats) -> None:
        self.arrays, self.stations = arrays, found.stations
        self.values = np.nan_to_num(found.values)
        self.weights = np.where(np.isnan(found.values), 0, 1 / np.hypot(np.nan_to_num(found.errors), floors))

    def linearised(self, states: Floats, members: list[int], centre: Floats) -> tuple[Floats, Floats]:
        """The whitened residuals of these detections and of the prior, and their Jacobian."""
        values, jacobian = self.arrays.predict(states, self.stations[members])
        weights, lead = self.weights[members], states.shape[:-1]
        residuals = np.concatenate(
            [((values - self.values[members]) * weights).reshape(*lead, -1), (states - centre) / _PRIOR], axis=-1
        )
        rows = np.empty((*residuals.shape, 6))
        rows[..., :-6, :], rows[..., -6:, :] = (
            (jacobian * weights[..., None]).reshape(*lead, -1, 6),
            np.diag(1 / _PRIOR),
        )
        heavy = np.ones(residuals.shape[-1], bool)
        heavy[:-6].reshape(-1, 4)[:] = _HEAVY_TAILED
        softened, slopes = _cauchy(residuals)
        return np.where(heavy, softened, residuals), rows * np.where(heavy, slopes, 1)[..., None]

    def fit(self, members: list[int], start: Floats) -> Fit:
        """The maximum a posteriori state, by Levenberg-Marquardt."""
        centre, last = np.r_[start[:3], 0, 0, 0], dict[bytes, tuple[Floats, Floats]]()

        def at(move: Floats) -> tuple[Floats, Floats]:  # MINPACK asks for the residuals and the Jacobian apart
            if (key := move.tobytes()) not in last:
                last[key] = self.linearised(start + move, members, centre)
            return last[key]

        solved = scipy.optimize.leastsq(
            lambda move: at(move)[0], np.zeros(6), Dfun=lambda move: at(move)[1], ftol=1e-3, full_output=True
        )
        residuals, rows = at(move := solved[0])
        return Fit(
            members, start + move, np.asarray(np.linalg.inv(rows.T @ rows), np.float64), float(residuals @ residuals)
        )

    def gaussian_sum(self, members: list[int], values: Floats) -> tuple[Floats, Floats, Floats]:
        """The posterior as a sum of Gaussians: their means, covariances and weights.

        `values` are the range and the direction cosines at the first member's array. Without an elevation they leave an
        arc round the row, which no one Gaussian describes. With one, they leave a point and its mirror image behind.
        """
        arrays, station = self.arrays, self.stations[members[0]]
        (metres, aside, above), (row, column, normal) = values[:3], arrays.axes[station]
        radius, step = np.sqrt(max(1 - aside**2, 1e-4)), np.pi / 2 / _ARC_POINTS
        if on_arc := not self.weights[members[0], 2]:
            angles = step * (np.arange(-_ARC_POINTS, _ARC_POINTS) + 0.5)
        else:
            angles = np.arcsin(np.clip([above / radius], -1, 1))
        # A target is likelier to have been detected where the antenna's gain is high. This is TR 38.901's amplitude.
        log_prior = -0.6 * np.log(10) * (np.arcsin(radius * np.sin(angles)) / arrays.beamwidths[station]) ** 2
        if arrays.isotropic[station]:
            angles, log_prior = np.r_[angles, np.pi - angles], np.r_[log_prior, log_prior]
        cosines, sines = np.cos(angles)[:, None], np.sin(angles)[:, None]
        states = np.zeros((len(angles), 6))
        states[:, :3] = arrays.origins[station] + metres * (aside * row + radius * (cosines * normal + sines * column))
        kept = (states[:, 2] >= min(arrays.ground - _STEEPEST_FALL * metres, states[:, 2].max())) | (not on_arc)
        states[:, 3:], tangents = values[3:], np.zeros((len(angles), 6))
        tangents[:, :3] = on_arc * (cosines * column - sines * normal) / max(metres * radius * step, 1e-3)
        states, tangents = states[kept], tangents[kept]
        residuals, rows = self.linearised(states, members, states * [1, 1, 1, 0, 0, 0])
        covariances = np.linalg.inv(rows.mT @ rows + tangents[:, :, None] * tangents[:, None, :])
        slopes = rows.mT @ residuals[..., None]
        moves = (covariances @ slopes)[..., 0]
        cost = (residuals**2).sum(axis=-1) - (moves * slopes[..., 0]).sum(axis=-1)
        logs = log_prior[kept] + (np.linalg.slogdet(covariances)[1] - cost) / 2
        weights = np.exp(logs - logs.max())
        return states - moves, covariances, weights / weights.sum()

    def distances(self, states: Floats, covariances: Floats) -> Floats:
        """The squared distance of each detection from each state's prediction, in each value's standard deviations."""
        values, jacobian = self.arrays.predict(states, slice(None))
        variances = ((jacobian @ covariances[:, None]) * jacobian).sum(axis=-1)[:, self.stations]
        squares = ((values[:, self.stations] - self.values) * self.weights) ** 2
        return np.asarray((squares / (1 + variances * self.weights**2)).sum(axis=-1))


class _Association:
    def __init__(self, arrays: Arrays, found: Measurements) -> None:
        self._model, self._found = _Model(arrays, found, _ASSOCIATION_FLOORS), found
        self._stations, self._sites = found.stations, arrays.sites[found.stations]
        self._free, self._considered = np.ones(len(found.stations), bool), dict[frozenset[int], Fit]()

    def _site_count(self, fit: Fit) -> int:
        return len(set(self._sites[fit.members].tolist()))

    def _merit(self, fit: Fit) -> float:
        """A log-likelihood ratio against chance. A site's second sector tells less than another site."""
        return _GATE * (self._site_count(fit) + len(fit.members) / 4) - fit.cost

    def _distances(self, fit: Fit) -> Floats:
        return np.asarray(self._model.distances(fit.state[None], fit.covariance[None])[0])

    def _grown(self, fit: Fit) -> Fit:
        """Adds the nearest free detection of each other station, for as long as the fit holds."""
        open_ = self._free & ~np.isin(self._stations, self._stations[fit.members])
        while len(near := np.flatnonzero(open_ & ((distances := self._distances(fit)) < 2 * _GATE))):
            near = near[np.argsort(distances[near])]
            near = near[np.sort(np.unique(self._stations[near], return_index=True)[1])]
            for added in [near, near[:1]][: len(near)]:  # all at once usually holds, and saves the fits between
                larger = self._model.fit([*fit.members, *added.tolist()], fit.state)
                if larger.cost < fit.cost + _GATE * np.sqrt(len(added)):
                    fit = larger
                    open_ &= ~np.isin(self._stations, self._stations[added])
                    break
            else:
                open_[near[0]] = False
        return fit

    def _alone(self, seed: int) -> tuple[Floats, Floats, Floats]:
        return self._model.gaussian_sum([seed], np.r_[self._model.values[seed, :3], 0, 0, 0])

    def _hypotheses(self, seed: int) -> Iterator[Fit]:
        """The targets that this detection may belong to, with detections at other sites."""
        states, covariances, _ = self._alone(seed)
        distances = self._model.distances(states, covariances)
        nearest = np.where(self._free & (self._sites != self._sites[seed]), distances.min(axis=0), np.inf)
        for _ in range(_FIRST_PARTNERS):
            if nearest[partner := int(nearest.argmin())] >= 2 * _GATE:
                return
            fit = self._model.fit([seed, partner], states[distances[:, partner].argmin()])
            if fit.cost < _GATE:
                yield (fit := self._grown(fit))
            nearest[fit.members] = np.inf

    def _seeds(self) -> list[int]:
        """The free detections that have an angle, from the strongest."""
        order = np.argsort(-self._found.snrs_db, kind="stable")
        return list(order[(self._free & (self._model.weights[:, 1] > 0))[order]].tolist())

    def _confirmed(self) -> list[Fit]:
        """The best hypotheses of two or more sites that share no detection. Those that lose one are grown again."""
        kept, seeds = list[Fit](), self._seeds()
        while seeds:
            pool, settled = list[Fit](), set[int]()
            for seed in seeds:
                for fit in () if seed in settled else self._hypotheses(seed):
                    pool.append(fit)
                    settled.update(fit.members if self._site_count(fit) >= _CERTAIN_SITES else ())
            for fit in sorted(pool, key=self._merit, reverse=True):
                if self._free[fit.members].all():
                    self._free[fit.members] = False
                    kept.append(fit)
            self._considered |= {frozenset(fit.members): fit for fit in pool}
            involved = {member for fit in pool for member in fit.members}
            seeds = [seed for seed in self._seeds() if seed in involved]
        return kept

    def _reassigned(self, fits: list[Fit]) -> list[Fit]:
        """Gives each station's detections to the targets by an optimal assignment, and fits those that changed."""
        distances = np.array([self._distances(fit) for fit in fits]).reshape(len(fits), len(self._free))
        members: list[list[int]] = [[] for _ in fits]
        for station in np.unique(self._stations):
            own = np.flatnonzero(self._stations == station)
            costs = np.minimum(distances[:, own], 2 * _GATE)
            for target, at in zip(*scipy.optimize.linear_sum_assignment(costs), strict=True):
                if costs[target, at] < _GATE or own[at] in fits[target].members:
                    members[target].append(int(own[at]))
        fits = [
            fit if set(new) == set(fit.members) else self._model.fit(new, fit.state)
            for fit, new in zip(fits, members, strict=True)
            if len(set(self._sites[new].tolist())) > 1 and self._model.weights[new, 1].any()
        ]
        self._free[:] = True
        for fit in fits:
            self._free[fit.members] = False
        return fits

    def _set_aside_copies(self, fit: Fit) -> None:
        """A free detection at a target's range and radial velocity is that target again, with a wrong angle."""
        values, jacobian = self._model.arrays.predict(fit.state, self._stations)
        weights = self._model.weights[:, ::3]
        spreads = 1 + ((jacobian @ fit.covariance) * jacobian).sum(axis=-1)[:, ::3] * weights**2
        self._free &= (((values - self._model.values)[:, ::3] * weights) ** 2 / spreads).sum(axis=-1) >= _GATE

    def spreads(self, fits: list[Fit]) -> Iterator[Floats]:
        """The covariance that each target gains from other ways to pair its detections, weighted by their likelihoods.

        This is the spread of the means in probabilistic data association. It matters where level rows at two sites see
        many targets.
        """
        certain = {member for fit in fits if self._site_count(fit) >= _CERTAIN_SITES for member in fit.members}
        doubtful = {members: fit for members, fit in self._considered.items() if certain.isdisjoint(members)}
        for fit in fits:
            others = [each for members, each in doubtful.items() if not members.isdisjoint(fit.members)]
            others = [fit, *(each for each in others if not set(each.members) <= set(fit.members))]
            weights = np.exp(np.minimum([self._merit(each) - self._merit(fit) for each in others], 0) / 2)
            apart = np.array([each.state for each in others]) - fit.state
            yield apart.T * weights @ apart / weights.sum()

    def targets(self, listening_sites: int) -> list[Fit]:
        fits = self._reassigned(self._confirmed())
        for fit in fits:
            self._set_aside_copies(fit)
        for seed in self._seeds():
            if self._free[seed] and (listening_sites == 1 or self._found.snrs_db[seed] >= _LONE_SNR_DB):
                states, _, weights = self._alone(seed)
                fits.append(self._grown(self._model.fit([seed], states[weights.argmax()])))
                self._free[fits[-1].members] = False
        return fits


def _moments(model: _Model, fit: Fit, spread: Floats) -> Fit:
    """The posterior's mean and covariance, with the errors that the detections state.

    If chi-squared is a standard deviation above its mean, those errors are taken to be too small, and the covariance is
    scaled up by the Birge ratio.
    """
    members = sorted(fit.members, key=lambda each: (-model.weights[each, 2], -model.weights[each, 1]))
    fit = model.fit(members, fit.state)
    values = model.arrays.predict(fit.state, model.stations[members[:1]])[0][0]
    means, covariances, weights = model.gaussian_sum(members, np.r_[values[:3], fit.state[3:]])
    apart = means - (mean := weights @ means)
    freedom = np.count_nonzero(model.weights[members]) - 3 - min(len(members), 3)
    scale = fit.cost / freedom if freedom > 0 and fit.cost > freedom + np.sqrt(2 * freedom) else 1.0
    covariances = scale * covariances + apart[:, :, None] * apart[:, None, :]
    return Fit(members, mean, np.tensordot(weights, covariances, 1) + spread, fit.cost)


def _above_ground(arrays: Arrays, found: Measurements) -> Measurements:
    """Discards each elevation that points far into the ground. It is a reflection's, or an alias of the zenith."""
    (metres, aside, above), stations = found.values[:, :3].T, found.stations
    highest = np.minimum(above + _OUTLIER_SIGMAS * found.errors[:, 2], 1)
    ahead = np.sqrt(np.maximum(1 - aside**2 - highest**2, 0))
    rise = highest * arrays.axes[stations, 1, 2] + ahead * arrays.axes[stations, 2, 2]
    buried = arrays.origins[stations, 2] + metres * (rise + _STEEPEST_FALL) < arrays.ground
    return found._replace(values=np.where(np.outer(buried, [False, False, True, False]), np.nan, found.values))


def fuse(arrays: Arrays, found: Measurements, listening: NDArray[np.int64]) -> list[Fit]:
    """The targets among the detections of the `listening` stations."""
    found = _above_ground(arrays, found)
    model, sites = _Model(arrays, found, _FIT_FLOORS), len(set(arrays.sites[listening].tolist()))
    fits = (association := _Association(arrays, found)).targets(sites)
    return [_moments(model, fit, spread) for fit, spread in zip(fits, association.spreads(fits), strict=True)]
