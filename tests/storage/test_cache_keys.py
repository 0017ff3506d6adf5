"""The keys under which release 0.6 cached the built-in maps' results. Those can have cost hours, so the keys stay."""

import shutil

import pytest

import ulamlab as ul

from ..samples import STORED


@pytest.mark.parametrize(
    ("compute", "key"),
    [
        (lambda: ul.ulam_matrix(ul.StandardMap(), 16, 1e7), "ulam-ace51feb89ebfd67b758fc7b"),
        (lambda: ul.ulam_matrix(ul.StandardMap(), 16, 1e7, orbits=32), "ulam-bd8cca9612b86d896f2398e6"),
        (lambda: ul.classical_ulam_matrix(ul.StandardMap(), 16, 30), "classical-2447e6e983425099fced2aec"),
        (lambda: ul.survival_mc(ul.StandardMap(), N_i=1e4, t_max=100), "survival-82caa9e7ad45a67cb9dd7b25"),
        (lambda: ul.recurrences(ul.StandardMap(), 1e6), "recurrences-14d822640b6ff5bb976aace1"),
        (lambda: ul.ulam_matrix(ul.SeparatrixMap(), 16, 1e7), "ulam-866ea2bb5ef9dfebfc52cd04"),
        (lambda: ul.ulam_matrix(ul.SeparatrixMap(), 16, 1e7, orbits=32), "ulam-0a2514589cda4a8df6956c60"),
        (lambda: ul.classical_ulam_matrix(ul.SeparatrixMap(), 16, 30), "classical-f77612bb8cc5bb74fe2e1343"),
        (lambda: ul.survival_mc(ul.SeparatrixMap(), N_i=1e4, t_max=100), "survival-1525519a65dd204e5bdc581a"),
        (lambda: ul.recurrences(ul.SeparatrixMap(), 1e6), "recurrences-35dbdafe20f57a0d0909f70e"),
    ],
)
def test_an_entry_of_the_release_is_found(cache, compute, key):
    """The entry is an empty file, so reading it gives a warning that names it. Here a warning is an error."""
    cache.mkdir()
    (cache / f"{key}-0.nc").touch()
    with pytest.raises(ul.CacheWarning, match=f"{key}.* is damaged"):
        compute()


def test_a_matrix_that_the_release_cached_is_used(cache):
    shutil.copytree(STORED / "format-5/cache", cache)
    assert ul.ulam_matrix(ul.StandardMap(), 16, 1e7, orbits=32).from_cache
