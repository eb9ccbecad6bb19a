import numpy as np
import pytest

from conicast import InputError
from conicast.problems.multicast import macro_network


def metres(network):
    """The distances that the path loss implies, where many antennas average the fading out."""
    gain_db = 10 * np.log10((np.abs(network.H) ** 2).mean(axis=2))
    return 1000 * 10 ** ((-gain_db - 128.1) / 37.6)


def test_users_fill_the_hexagon_outside_the_nearest_distance():
    distance = metres(macro_network(1, 1, 2000, 400, shadowing_db=0))[0]
    assert 35 * 0.95 < distance.min() < 40
    assert 275 < distance.max() < 1.05 * 500 / np.sqrt(3)
    area = np.sqrt(3) / 2 * 500**2 - np.pi * 35**2
    assert (distance < 200).mean() == pytest.approx(np.pi * (200**2 - 35**2) / area, abs=0.03)


def test_stations_stand_in_rings_around_the_first():
    network = macro_network(19, 19, 19 * 40, 60, shadowing_db=0, site_distance_m=1000)
    from_first = metres(network)[0].reshape(19, 40).mean(axis=1)
    assert np.sort(from_first[1:]) == pytest.approx([1030] * 6 + [1750] * 6 + [2015] * 6, rel=0.12)
    assert from_first[1:7].max() < from_first[7:].min()


def test_a_user_is_served_by_its_strongest_station():
    network = macro_network(7, 7, 70, 4000, shadowing_db=10)
    distance = metres(network)
    assert (distance[network.station, np.arange(70)] < 1.02 * distance.min(axis=0)).all()


def test_shadowing_adds_its_variance_to_the_loss():
    def variance(shadowing_db):
        network = macro_network(1, 1, 4000, 50, shadowing_db=shadowing_db)
        return np.var(37.6 * np.log10(metres(network)))

    assert variance(8) - variance(0) == pytest.approx(64, rel=0.12)


def test_the_seed_fixes_the_network_and_the_noise_is_in_watts():
    first, again, other = (macro_network(3, 6, 12, 4, seed=seed) for seed in (1, 1, 2))
    assert np.array_equal(first.H, again.H)
    assert not np.array_equal(first.H, other.H)
    assert 10 * np.log10(first.noise / 1e-3) == pytest.approx(-95)


@pytest.mark.parametrize(
    "bad", [{"site_distance_m": 0.5}, {"site_distance_m": np.nan}, {"shadowing_db": -1}]
)
def test_a_bad_setting_is_named(bad):
    with pytest.raises(InputError, match=next(iter(bad))):
        macro_network(3, 6, 12, 4, **bad)
