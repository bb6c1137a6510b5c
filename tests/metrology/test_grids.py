import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from metrology.errors import InputError
from metrology.grids import Interpolator, format_bands, is_same_grid


def delayed(frequencies_hz, delay_s):
    return np.exp(-2j * np.pi * delay_s * frequencies_hz)


@pytest.mark.parametrize("points", [2, 3, 11])
def test_half_a_turn_between_two_points_is_refused(points):
    known = 1e9 + 1e8 * np.arange(points)
    with pytest.raises(InputError, match=r"phase step of 180 degrees.*between 1 GHz and 1\.1 GHz"):
        Interpolator(known, np.array([1.05e9]), "it").checked(delayed(known, 5e-9), "the tracking")


def test_a_whole_turn_hidden_in_a_gap_of_a_segmented_sweep_is_refused():
    known = np.concatenate([np.linspace(0.9e9, 1e9, 21), np.linspace(1.2e9, 1.3e9, 21)])
    with pytest.raises(InputError, match="phase step of 360"):
        Interpolator(known, np.array([1.1e9]), "it").checked(delayed(known, 5e-9), "the tracking")


@given(step_deg=st.floats(-80, 80), spacing=st.sampled_from([np.linspace, np.geomspace]))
def test_a_delay_with_a_weak_echo_is_interpolated_closely(step_deg, spacing):
    known, wanted = spacing(1e9, 2e9, 101), np.linspace(1e9, 2e9, 77)
    delay_s = step_deg / 360 / np.diff(known).max()

    def trace(frequencies_hz):
        return delayed(frequencies_hz, delay_s) * (0.9 + 0.05 * delayed(frequencies_hz, 3e-9))

    assert np.abs(Interpolator(known, wanted, "it").checked(trace(known), "it") - trace(wanted)).max() < 1e-5


def test_known_points_keep_their_values_however_wild_the_trace():
    known, trace = np.linspace(1e9, 2e9, 21), (-1.0 + 0j) ** np.arange(21)
    assert np.array_equal(Interpolator(known, known[::3] + 1e-3, "it").checked(trace, "it"), trace[::3])


def test_grids_may_differ_by_rounding_but_not_by_a_part_of_a_step():
    wide, crystal = np.linspace(1e9, 2e9, 301), np.linspace(1e8, 1e8 + 100, 101)
    assert is_same_grid(np.round(wide, -3), wide)
    assert not is_same_grid(crystal + 0.5, crystal)


def test_bands_are_named_run_by_run():
    chosen = np.array([1, 1, 0, 1, 0], bool)
    assert format_bands(np.array([9e3, 2e6, 3e6, 1.5e9, 2e9]), chosen) == "9 kHz to 2 MHz, 1.5 GHz"
