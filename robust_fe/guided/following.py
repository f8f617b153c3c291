"""`live` at work on a stream: its input, its network and its floor, all from the past alone."""

from collections.abc import Mapping

from robust_fe.analysis.config import FeatureConfig
from robust_fe.arrays import Array, floored_log
from robust_fe.guided.bands import band_matrices
from robust_fe.guided.estimate import Estimate, Filters
from robust_fe.guided.network import Network
from robust_fe.guided.options import LiveOptions
from robust_fe.guided.stages import Queue
from robust_fe.guided.timing import LIVE
from robust_fe.guided.trailing import TrailingFloor, TrailingInput


class GainFollower:
    """A `Follower` that gives the share of each bin's power to keep, shape (T, F)."""

    def __init__(
        self, config: FeatureConfig, options: LiveOptions, model: Mapping[str, Array]
    ) -> None:
        self._frame, self._options = config.frame, options
        self._input, self._network = TrailingInput(), Network(model, LIVE, gentle=options.gentle)
        self._bands = Queue()

    def estimate(self, power: Array, last: bool) -> Estimate:
        """Hear the next spectra (n, F), and give the speech in the frames that are ready."""
        bands = (power @ band_matrices(self._frame)[0])[:, None]
        output = self._network(self._input(bands, last), last)
        kept, restored = Estimate.of(
            output, self._bands.pass_on(bands, len(output.gains)), self._options
        )
        return Estimate(kept[:, 0], None if restored is None else restored[:, 0])

    def __call__(self, power: Array, last: bool) -> Array:
        return self.estimate(power, last).gains(self._frame)


class MelFollower:
    """A `Follower` that gives clean log-mel (T, M) in `filters` (F, M)."""

    def __init__(
        self,
        config: FeatureConfig,
        options: LiveOptions,
        model: Mapping[str, Array],
        filters: Array,
    ) -> None:
        self._filters = Filters.of(config.frame, filters)
        self._gains, self._power = GainFollower(config, options, model), Queue()
        self._floor = TrailingFloor(options, config.frame, filters, 0) if options.floor else None

    def __call__(self, power: Array, last: bool) -> Array:
        estimate = self._gains.estimate(power, last)
        power = self._power.pass_on(power, len(estimate.kept))
        speech = estimate.mel(power, self._filters)
        if self._floor:
            speech += self._floor(speech, power @ self._filters.bins)
        return floored_log(speech)
