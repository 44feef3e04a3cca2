"""The weights of least variance under constraints, for each C in [..., channel, channel].

A covariance is measured from a finite number of modes. The *chance share* is the number of free
weights over that number of modes. Chance correlations cancel that share of the result's variance,
and add it to the variance of its error. That amount is the *chance variance*.
"""

import numpy as np

RIDGE = 1e-10  # of each variance, so that identical or noiseless channels still have a solution
TINY = 1e-300
# The *magnification* is the root sum of squares of the channels' shares of the kept component. An
# error in their beams or calibration cancels up to that many times as much of it. Pixel windows are
# good to 1e-4, which this limit keeps to 1%. Channels with noise stay far below it.
LARGEST_MAGNIFICATION = 100.0
# The floor is sought between these powers of ten, times the cleanest channel's variance.
FLOOR_EXPONENTS = (-12.0, 2.0)
BISECTIONS = 24


def least_variance_weights(covariance: np.ndarray, mixing: np.ndarray) -> np.ndarray:
    """w = C^-1 A (A' C^-1 A)^-1 e_0."""
    # Channels and components differ in size by many orders, so C and A are scaled to about one.
    correlation, sigmas = _correlation(covariance)
    norms = np.abs(mixing).max(axis=0)
    columns = mixing / norms
    wanted_responses = np.eye(len(norms))[0] / norms[0]

    weighted_columns = np.linalg.solve(correlation, columns / sigmas) / sigmas  # C^-1 A
    gram = columns.T @ weighted_columns
    right_sides = np.broadcast_to(wanted_responses[:, None], (*gram.shape[:-1], 1))
    multipliers = np.linalg.solve(gram, right_sides)
    weights = (weighted_columns @ multipliers)[..., 0]

    # However ill-conditioned C is, this makes the constraints hold to rounding.
    shortfall = wanted_responses - weights @ columns
    return weights + shortfall @ np.linalg.pinv(columns)


def bounded_weights(covariance: np.ndarray, mixing: np.ndarray) -> np.ndarray:
    """Those of least variance among the weights whose magnification is within the limit.

    Without noise, the smallest error in a beam lets huge weights cancel the kept component. Where
    they would, C gets the least floor that bounds them, as if each channel's calibration scattered.
    """
    weights = least_variance_weights(covariance, mixing)
    # The constraints alone may need large weights, and those must stay possible.
    plainest = least_variance_weights(np.eye(len(mixing)), mixing)
    limit = max(LARGEST_MAGNIFICATION, 2 * float(_magnification(plainest, mixing)))
    is_huge = _magnification(weights, mixing) > limit
    if is_huge.any():
        weights[is_huge] = _weights_at_limit(covariance[is_huge], mixing, limit)
    return weights


def _magnification(weights: np.ndarray, mixing: np.ndarray) -> np.ndarray:
    return np.asarray(np.linalg.norm(weights * mixing[:, 0], axis=-1))


def _weights_at_limit(covariance: np.ndarray, mixing: np.ndarray, limit: float) -> np.ndarray:
    """For C in [point, channel, channel]. The magnification falls as the floor rises."""
    squares = mixing[:, 0] ** 2
    responds = squares > 0
    cleanest = (np.abs(_diagonal(covariance))[:, responds] / squares[responds]).min(axis=-1)

    def with_floor(exponents: np.ndarray) -> np.ndarray:
        floors = cleanest * 10**exponents
        return least_variance_weights(covariance + floors[:, None, None] * np.diag(squares), mixing)

    low, high = (np.full(len(covariance), exponent) for exponent in FLOOR_EXPONENTS)
    for _ in range(BISECTIONS):
        middle = (low + high) / 2
        is_too_low = _magnification(with_floor(middle), mixing) > limit
        low = np.where(is_too_low, middle, low)
        high = np.where(is_too_low, high, middle)
    return with_floor(high)


def variance(weights: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    return np.einsum("...i,...ij,...j", weights, covariance, weights)


def drawn_towards(
    wider: np.ndarray, narrower: np.ndarray, covariance: np.ndarray, chance_variance: np.ndarray
) -> np.ndarray:
    """Blends two sets of weights, by how much of the narrower's advantage chance would explain."""
    difference = wider - narrower
    advantage = variance(difference, covariance)
    share_of_wider = chance_variance / np.maximum(advantage, chance_variance + TINY)
    return narrower + share_of_wider[..., None] * difference


def best_blend(
    steady: np.ndarray, fitted: np.ndarray, covariance: np.ndarray, chance_variance: np.ndarray
) -> np.ndarray:
    """The blend of least variance, once the `fitted` weights are charged for what chance cancels.

    It is `drawn_towards`, for fitted weights that need not be those of least variance.
    """
    step = fitted - steady
    gain = -np.einsum("...i,...ij,...j", steady, covariance, step)
    curvature = np.abs(variance(step, covariance)) + TINY
    share_of_fitted = (gain - chance_variance).clip(0, curvature) / curvature
    return steady + share_of_fitted[..., None] * step


def damped(covariance: np.ndarray, mixing: np.ndarray, chance_share: np.ndarray) -> np.ndarray:
    """C with more noise, so that the weights do not follow chance correlations with the signal.

    Every channel gets the same, and enough to give the result as much as chance would add. That is
    a ridge regression. In proportion to each channel's own noise, it would keep a survey from
    removing the foregrounds of a much deeper patch.
    """
    weights = least_variance_weights(covariance, mixing)
    chance_variance = chance_share * np.abs(variance(weights, covariance))
    result = covariance
    for _ in range(2):  # The noise of the result depends on the weights, and soon settles.
        added = chance_variance / (weights**2).sum(axis=-1)
        result = covariance + added[..., None, None] * np.eye(len(mixing))
        weights = least_variance_weights(result, mixing)
    return result


def damped_freedom(
    covariance: np.ndarray, damped_covariance: np.ndarray, mixing: np.ndarray
) -> np.ndarray:
    """How many free weights would cancel as much of the signal as the damped ones do.

    It is the sum of the factors by which the damping shrinks each free direction.
    """
    left_vectors, _, _ = np.linalg.svd(mixing / np.abs(mixing).max(axis=0))
    free_directions = left_vectors[:, mixing.shape[1] :]
    plain = free_directions.T @ covariance @ free_directions
    raised = free_directions.T @ damped_covariance @ free_directions
    shrinking = np.linalg.pinv(raised, hermitian=True) @ plain
    return np.asarray(_diagonal(shrinking).sum(axis=-1))


def without_noise(total: np.ndarray, noise: np.ndarray, floor: np.ndarray) -> np.ndarray:
    """The total less the noise, where no combination of channels keeps less than a share `floor`.

    The plain difference has eigenvalues that are near zero or negative, and give wild weights.
    """
    sigmas = np.sqrt(np.abs(_diagonal(total)))[..., None] + 1e-150
    scales = sigmas * sigmas.swapaxes(-1, -2)
    variances, directions = np.linalg.eigh(total / scales)
    roots = np.sqrt(variances.clip(RIDGE))[..., None, :]
    whitening = directions / roots
    whitened_noise = whitening.swapaxes(-1, -2) @ (noise / scales) @ whitening
    noise_shares, combinations = np.linalg.eigh(whitened_noise)
    kept_shares = np.maximum(1 - noise_shares, floor[..., None])
    basis = (directions * roots) @ combinations
    return np.asarray((basis * kept_shares[..., None, :]) @ basis.swapaxes(-1, -2) * scales)


def _correlation(covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """C scaled to a diagonal of one, and [..., channel, 1]: the sigmas, over the largest."""
    sigmas = np.sqrt(np.abs(_diagonal(covariance)))[..., None]
    sigmas = sigmas / (sigmas.max(axis=-2, keepdims=True) + 1e-150) + 1e-15
    correlation = covariance / sigmas / sigmas.swapaxes(-1, -2)
    correlation /= np.abs(correlation).max(axis=(-2, -1), keepdims=True) + TINY
    correlation += RIDGE * np.eye(covariance.shape[-1])
    return correlation, sigmas


def _diagonal(matrices: np.ndarray) -> np.ndarray:
    return np.diagonal(matrices, axis1=-2, axis2=-1)
