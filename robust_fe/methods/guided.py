"""A network that removes noise and reverberation, trained with recognisers as its guides."""

from collections.abc import Mapping

from robust_fe.analysis.spectra import Spectra
from robust_fe.arrays import Array, floored_log
from robust_fe.guided import network
from robust_fe.guided.bands import band_matrices
from robust_fe.guided.estimate import Estimate, Filters, of_utterances
from robust_fe.guided.floor import add_close_floor
from robust_fe.guided.levelling import level_gains
from robust_fe.guided.options import PRETRAINED, GuidedOptions
from robust_fe.guided.prior import network_prior
from robust_fe.guided.timing import GUIDED
from robust_fe.learned import bands
from robust_fe.levels.pooling import BLOCK
from robust_fe.methods.common.method import Method
from robust_fe.pauses.floor import REACH, add_floor


def _estimate(spectra: Spectra, options: GuidedOptions, model: Mapping[str, Array]) -> Estimate:
    def hear(views: Array) -> network.Output:
        return network.Network(model, GUIDED, gentle=options.gentle)(views)

    power = spectra.power @ band_matrices(spectra.config.frame)[0]
    output = of_utterances(hear, bands.network_input(power, spectra.lengths), spectra.lengths)
    return Estimate.of(output, power, options)


def gains(spectra: Spectra, options: GuidedOptions, model: Mapping[str, Array]) -> Array:
    """The share of each bin's power to keep, shape (T, F)."""
    return _estimate(spectra, options, model).gains(spectra.config.frame)


def compute(spectra: Spectra, options: GuidedOptions, model: Mapping[str, Array]) -> Array:
    """Clean log-mel, shape (T, M)."""
    estimate = _estimate(spectra, options, model)
    speech = estimate.mel(spectra.power, Filters.of(spectra.config.frame, spectra.bank.weights))
    raised = level_gains(speech, spectra) if options.level_talkers else 1.0
    if options.floor and not options.gate:
        return floored_log(add_close_floor(speech, spectra, options, raised))
    return floored_log(add_floor(raised * speech, spectra, options))


METHODS = (
    Method(
        "guided",
        "estimator",
        "A network for noise, rooms and rough recordings, trained with recognisers as its guides",
        "This project; see docs/guided.md",
        compute,
        GuidedOptions,
        presets={"pretrained": PRETRAINED | {"level_talkers": False}},
        prior=network_prior("guided-gains", GUIDED),
        # Everything that a frame's value depends on: four pooled means, and the convolutions.
        context=BLOCK * (3 * bands.REACH + REACH + 9) + GUIDED.look_back,
        gains=gains,
        batched=True,
    ),
)
