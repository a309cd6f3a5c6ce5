"""`combined`: the paper's G, or D if that is higher. D is quick when many streams move a little.

Each score is smoothed at three speeds and scaled to unit variance. D is the largest of the three
sums of squares over the streams. Smoothing is done twice over, which weighs the recent past more
like a window does, and finds a step some 4% sooner than smoothing once.
"""

import numpy as np

from edged.detect.distribution import Distribution
from edged.detect.global_statistics import GlobalChoice, Quantile
from edged.kernels.arrays import Flags, Floats, Integers, Singles
from edged.kernels.jit import summing_kernel
from edged.state import Schema

_DECAYS = np.array([0.4, 0.6, 0.7])
# Between the value smoothed once and twice, which also keeps the second at unit variance.
_CORRELATIONS = 1 / np.sqrt(1 + _DECAYS**2)
# Single large scores are G's business, and would linger in D after the fault.
_LARGEST = 6.0


class Combined(Quantile):
    schema = Schema(smoothed="_smoothed")

    def __init__(self, choice: GlobalChoice, distribution: Distribution, size: int) -> None:
        super().__init__(choice, distribution, size)
        self.follow(plants=1)

    def follow(self, plants: int) -> None:
        """Start afresh on several plants. The rows given to `combine` then take turns."""
        # Starting from zeros would leave D low, and slow, for its first steps. These values have
        # the steady state's variances, and a stream that never speaks adds exactly its mean, 1.
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (2, plants, 1, self._size))
        shared = _CORRELATIONS[:, None]
        once = shared * signs[0] + np.sqrt(1 - shared**2) * signs[1]
        self._rest = np.stack(np.broadcast_arrays(once, signs[0]), axis=2).astype(np.float32)
        self._smoothed = self._rest.copy()  # [plant, speed, once or twice, stream]

    def forget(self, streams: Flags | Integers) -> None:
        self._smoothed[..., streams] = self._rest[..., streams]

    def combine(self, w: Singles, scores: Singles, g: Floats) -> None:
        super().combine(w, scores, g)
        offset, scale = float(self._choice.dense_offset), float(self._choice.dense_scale)
        _raise_to_dense(scores, self._smoothed, offset, scale, g)

    def without(self, streams: Integers, w: Singles, g: Floats) -> None:
        super().combine(w, w, g)
        squares = np.square(self._smoothed[0, :, 1], dtype=np.float64)
        squares[:, streams] = 1
        dense = squares.sum(axis=1).max() - self._choice.dense_offset
        g[0] = max(g[0], self._choice.dense_scale * dense)


@summing_kernel
def _raise_to_dense(
    scores: Singles, smoothed: Singles, offset: float, scale: float, g: Floats
) -> None:
    for row in range(scores.shape[0]):
        plant, x = smoothed[row % smoothed.shape[0]], scores[row]
        for speed in range(_DECAYS.size):
            once, twice, decay = plant[speed, 0], plant[speed, 1], _DECAYS[speed]
            first_gain = np.sqrt(1 - decay * decay)
            second_gain = (1 - decay * decay) * _CORRELATIONS[speed]
            total = 0.0
            for i in range(x.size):
                score = np.float64(x[i])
                capped = _LARGEST if score > _LARGEST else score
                capped = -_LARGEST if capped < -_LARGEST else capped
                a, b = np.float64(once[i]), np.float64(twice[i])
                new_a = decay * a + first_gain * capped
                new_b = decay * b + second_gain * new_a if score == score else b
                once[i], twice[i] = new_a if score == score else a, new_b
                total += new_b * new_b
            g[row] = max(g[row], scale * (total - offset))
