import pytest

from support.faults import Faults
from support.soak import soak

pytestmark = [pytest.mark.cluster, pytest.mark.xdist_group("soak")]


def test_every_kind_of_fault_loses_and_repeats_nothing(maven, tmp_path):
    gaps, _ = soak(tmp_path, faults=len(Faults.WEIGHTS) + 4, minutes=0, quiet=0, seed=1, partitions=2)
    assert gaps.keys() == Faults.WEIGHTS.keys()
