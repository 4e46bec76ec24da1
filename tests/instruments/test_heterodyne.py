import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from instruments.convolution import as_matrix, convolution_tiles, fine_grid_cm1
from instruments.heterodyne import Mixer, radiometer_noise_k
from instruments.response import Response

OSCILLATOR_CM1 = 6.0
UPPER_CM1 = np.linspace(6.2, 6.3, 5)
GAUSSIAN = Response.gaussian(0.002, "cm-1")
HZ_PER_CM1 = 2.99792458e10


def seen_k(mixer, channels_cm1, scene_k, channel=GAUSSIAN):
    """What the channels see of a scene, both as Rayleigh-Jeans temperatures, which go as radiance / ν²."""
    bands = mixer.passbands(channels_cm1, channel)
    grid_cm1 = fine_grid_cm1(bands, 2e-5)
    return as_matrix(convolution_tiles(bands, grid_cm1)) @ (scene_k(grid_cm1) * grid_cm1**2) / channels_cm1**2


@given(st.floats(0.01, 5), st.floats(0.01, 5), st.booleans())
def test_the_sidebands_weigh_temperatures_whichever_holds_the_signal(lower, upper, in_upper):
    mixer = Mixer.with_weights(OSCILLATOR_CM1, lower, upper)
    channels_cm1 = UPPER_CM1 if in_upper else 2 * OSCILLATOR_CM1 - UPPER_CM1[::-1]
    found_k = seen_k(mixer, channels_cm1, lambda nu: np.where(nu < OSCILLATOR_CM1, 100.0, 250.0))
    assert_allclose(found_k, (100 * lower + 250 * upper) / (lower + upper), rtol=1e-6)


def test_one_sideband_computes_no_image():
    (band,) = Mixer.with_weights(OSCILLATOR_CM1, 0, 1).passbands(UPPER_CM1, GAUSSIAN)
    assert_allclose(band.centres_cm1, UPPER_CM1)
    assert_allclose(band.share, 1)


@pytest.mark.parametrize(("weights", "side"), [((0, 1), 1), ((1, 0), -1)])
def test_a_lopsided_channel_is_mirrored_in_the_image(weights, side):
    ramp = Response(np.array([-0.001, 0, 0.004]), np.array([0.0, 1, 0]), "cm-1")  # its centroid is at 0.001
    found_cm1 = seen_k(Mixer.with_weights(OSCILLATOR_CM1, *weights), UPPER_CM1, lambda nu: nu, ramp)
    centroid_cm1 = OSCILLATOR_CM1 + side * (UPPER_CM1 - OSCILLATOR_CM1 + 0.001)
    # Across the channel radiance goes as ν³, which moves the mean by three times the centroid.
    assert_allclose(found_cm1, centroid_cm1 * (1 + 2 * side * 0.001 / centroid_cm1), atol=2e-5)


def test_a_tabulated_response_gives_each_channel_its_own_ratio():
    table = Response(np.array([-0.3, -0.2, 0.2, 0.3]), np.array([0.0, 0.8, 0.8, 0.8]), "cm-1")
    found_k = seen_k(Mixer(OSCILLATOR_CM1, table), UPPER_CM1, lambda nu: 1.0 * (nu < OSCILLATOR_CM1))
    image = np.linspace(0.8, 0, 5)
    assert_allclose(found_k, image / (image + 0.8), atol=1e-6)


@pytest.mark.parametrize(
    ("channels_cm1", "cause"),
    [([5.9, 6.1], "one side"), ([6.001], "one side"), ([11.999], "below zero"), ([13.0], "no weight")],
)
def test_channels_that_no_receiver_has_are_refused(channels_cm1, cause):
    with pytest.raises(ValueError, match=cause):
        Mixer.with_weights(OSCILLATOR_CM1, 1, 1).passbands(np.array(channels_cm1), GAUSSIAN)


@pytest.mark.parametrize(
    ("channel", "bandwidth_cm1"),
    [
        (Response(np.array([-0.001, 0.001]), np.array([3.0, 3.0]), "cm-1"), 0.002),
        (GAUSSIAN, 0.002 * np.sqrt(np.pi / (2 * np.log(2)))),
    ],
)
def test_radiometer_equation(channel, bandwidth_cm1):
    noise_k = radiometer_noise_k(1000, np.array([0.0, 200]), channel, 4)
    assert_allclose(noise_k, np.array([1000, 1200]) / np.sqrt(4 * bandwidth_cm1 * HZ_PER_CM1), rtol=1e-3)
