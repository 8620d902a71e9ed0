"""A quadratic for each series' log-likelihood. With its prior, that predicts where the series'
own parameters lie for any shared ones. It only proposes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from jumpfit._arrays import Floats, Mask
from jumpfit._samplers.pooling.levels import Chains, Levels
from jumpfit._samplers.proposals.student import Student
from jumpfit._samplers.tuning import pooling as tuning
from jumpfit._samplers.tuning.proposals import FREEDOM


class Tried(NamedTuple):
    """Proposals, and on (chain, series) which were near enough to the posterior to learn from."""

    chains: Chains
    is_near: Mask


@dataclass(frozen=True)
class Conditional:
    """For each chain and series: a normal like its own parameters' posterior, and one like their
    prior."""

    mean: Floats
    root: Floats
    """The lower Cholesky factor of the precision."""
    prior_centre: Floats
    prior_width: Floats
    log_mass: Floats
    """Like the log-likelihood of the shared parameters, up to a constant."""

    @property
    def log_volume(self) -> Floats:
        return np.asarray(-np.log(_diagonal(self.root)).sum(axis=-1))

    def scores(self, own: Floats) -> Floats:
        return np.asarray(np.einsum("...ji,...j->...i", self.root, own - self.mean))

    def steps(self, scores: Floats) -> Floats:
        return _backward(self.root, scores)

    @property
    def _standard(self) -> Student:
        size = self.mean.shape[-1]
        return Student(np.zeros(size), np.eye(size), FREEDOM + size)

    def sample(self, rng: np.random.Generator) -> Floats:
        """Draws from a defensive mixture of the two, with heavier tails."""
        scores = self._standard.sample(rng, self.log_volume.size).reshape(self.mean.shape)
        is_wide = rng.random((*self.mean.shape[:-1], 1)) < tuning.WIDE_SHARE
        wide = self.prior_centre + self.prior_width * scores
        return np.where(is_wide, wide, self.mean + self.steps(scores))

    def log_density(self, own: Floats) -> Floats:
        def standard(scores: Floats) -> Floats:
            flat = scores.reshape(-1, own.shape[-1])
            return self._standard.log_density(flat).reshape(own.shape[:-1])

        near = standard(self.scores(own)) - self.log_volume + np.log1p(-tuning.WIDE_SHARE)
        wide = standard((own - self.prior_centre) / self.prior_width) + np.log(tuning.WIDE_SHARE)
        return np.asarray(np.logaddexp(near, wide - np.log(self.prior_width).sum(axis=-1)))


@dataclass(frozen=True)
class Sites:
    """slope·x − x·curvature·x / 2 for each series, where x is its own parameters and then the
    shared ones in the likelihood, less `centre`."""

    centre: Floats
    slope: Floats
    curvature: Floats
    scale: Floats
    """The SDs of the points that each was fitted to."""

    @classmethod
    def flat(cls, levels: Levels) -> Self:
        shape = levels.series, levels.own.dimension + int(levels.in_likelihood.sum())
        return cls(np.zeros(shape), np.zeros(shape), np.zeros((*shape, shape[1])), np.ones(shape))

    def refitted(self, levels: Levels, tried: Sequence[Tried]) -> Self:
        """Fits them by least squares. A series with too few points keeps what it had."""
        shared = np.vstack([each.chains.shared[:, levels.in_likelihood] for each in tried])
        own = np.concatenate([each.chains.own for each in tried])
        logs = np.vstack([each.chains.log_likelihoods for each in tried])
        is_near = np.vstack([each.is_near for each in tried])
        parts = self.centre.copy(), self.slope.copy(), self.curvature.copy(), self.scale.copy()
        for k in range(levels.series):
            rows = np.flatnonzero(is_near[:, k])[-tuning.MOST_POINTS :]
            found = _quadratic(np.hstack([own[rows, k], shared[rows]]), logs[rows, k], own.shape[2])
            for part, value in zip(parts, found or (), strict=False):
                part[k] = value
        return type(self)(*parts)

    def concave(self) -> Self:
        """Returns sites that are safer to follow far, though noise then inflates curvatures."""
        units = self.scale[:, :, None] * self.scale[:, None]
        curvatures, axes = np.linalg.eigh(self.curvature * units)
        return replace(self, curvature=axes * np.maximum(curvatures, 0)[:, None] @ axes.mT / units)

    def given(self, levels: Levels, shared: Floats, power: float = 1) -> Conditional:
        size, (centre, width) = levels.own.dimension, levels.prior_shape(shared)
        slope, curvature = power * self.slope, power * self.curvature
        offsets = shared[:, None, levels.in_likelihood] - self.centre[:, size:]
        bent = np.einsum("kij,ckj->cki", curvature[:, :, size:], offsets)
        prior_scores = (centre - self.centre[:, :size]) / width
        pull = slope[:, :size] - bent[..., :size] + prior_scores / width
        precision = curvature[:, :size, :size] * (1 + 1e-9 * np.eye(size))
        root = _cholesky(precision + np.eye(size) / width[..., None] ** 2)
        scores = _forward(root, pull)
        log_mass = (offsets * (slope[:, size:] - bent[..., size:] / 2)).sum(axis=2)
        log_mass += ((scores**2 - prior_scores**2) / 2 - np.log(width * _diagonal(root))).sum(
            axis=2
        )
        return Conditional(
            self.centre[:, :size] + _backward(root, scores), root, centre, width, log_mass
        )


# LAPACK would take a microsecond over each of these many tiny matrices, which are on the last axes.


def _diagonal(matrices: Floats) -> Floats:
    return np.diagonal(matrices, axis1=-2, axis2=-1)


def _cholesky(matrices: Floats) -> Floats:
    root = np.zeros_like(matrices)
    for j in range(matrices.shape[-1]):
        column = matrices[..., j:, j] - (root[..., j:, :j] * root[..., j, None, :j]).sum(axis=-1)
        root[..., j:, j] = column / np.sqrt(column[..., :1])
    return root


def _forward(root: Floats, vectors: Floats) -> Floats:
    """Solves root · x = vectors."""
    x = np.zeros_like(vectors)
    for j in range(x.shape[-1]):
        x[..., j] = (vectors[..., j] - (root[..., j, :j] * x[..., :j]).sum(axis=-1)) / root[
            ..., j, j
        ]
    return x


def _backward(root: Floats, vectors: Floats) -> Floats:
    """Solves rootᵀ · x = vectors."""
    return _forward(root.swapaxes(-1, -2)[..., ::-1, ::-1], vectors[..., ::-1])[..., ::-1]


def _quadratic(points: Floats, logs: Floats, own: int) -> tuple[Floats, ...] | None:
    """Fits one with a peak, not far off, in the first `own` coordinates."""
    size = points.shape[1]
    rows, columns = np.triu_indices(size)
    is_used = (rows < own) | (rows == columns) | (size - own <= tuning.MOST_CROSSED)
    rows, columns = rows[is_used], columns[is_used]
    if len(points) < 2 * (1 + size + len(rows)):  # Twice its terms, to leave room for noise.
        return None
    centre, scale = points.mean(axis=0), points.std(axis=0) + 1e-12
    z = (points - centre) / scale
    design = np.hstack([z, z[:, rows] * z[:, columns]])
    design -= design.mean(axis=0)
    gram = design.T @ design + tuning.RIDGE * len(z) * np.eye(design.shape[1])
    terms, bend = (
        np.linalg.solve(gram, design.T @ (logs - logs.mean())),
        np.zeros((size, size)),
    )
    bend[rows, columns] = -terms[size:]
    bend += bend.T.copy()
    # A slope that nothing bends would promise more and more, the wider the series' prior.
    curvatures, axes = np.linalg.eigh(bend[:own, :own])
    slopes = np.abs(terms[:own] @ axes) + np.linalg.norm(bend[own:, :own] @ axes, axis=0)
    least = slopes / tuning.FURTHEST_PEAK
    bend[:own, :own] = axes * np.maximum(curvatures, least) @ axes.T
    return centre, terms[:size] / scale, bend / np.outer(scale, scale), scale
