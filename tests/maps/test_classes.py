import numpy as np
from gwr_toolbox.gwr_plugin.maps.classes import classify
from hypothesis import given
from hypothesis import strategies as st


def is_blue(colour):
    red, _, blue = bytes.fromhex(colour[1:])
    return blue > red


@given(st.floats(-50, 50), st.floats(1e-3, 50), st.integers(-12, 12))
def test_classes_are_few_distinct_and_coloured_by_sign(mean, spread, power):
    values = np.random.default_rng(0).normal(mean, spread, 200) * 10.0**power
    classes = classify(values, signed=True)
    assert 2 <= len(classes.colours) == len(set(classes.labels)) == len(classes.breaks) + 1 <= 10
    colours = np.array(classes.colours)[np.digitize(values, classes.breaks)]
    assert [is_blue(colour) for colour in colours] == (values < 0).tolist()


def test_an_outlier_moves_no_break():
    values = np.linspace(1, 8, 200)
    assert classify(np.append(values, 1e9), True).breaks == classify(values, True).breaks


def test_a_constant_has_one_class():
    assert classify(np.array([2.5, 2.5 + 1e-15, np.nan]), True).labels == ("2.500",)
