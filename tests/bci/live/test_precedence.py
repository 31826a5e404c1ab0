import gc
import os
import sys

import pytest
from handmade import Puppet, imagery_decoder

import bci


def standing():
    return os.nice(0), sys.getswitchinterval(), gc.get_freeze_count() > 0


@pytest.mark.skipif(sys.platform != "linux", reason="each thread has a priority only on Linux")
@pytest.mark.parametrize("is_allowed", [True, False])
def test_a_live_run_goes_first_and_leaves_all_as_it_was(monkeypatch, is_allowed):
    def refuse(*_):
        raise PermissionError

    before, during = standing(), []
    if not is_allowed:
        monkeypatch.setattr(os, "setpriority", refuse)
    elif os.geteuid() or before[0]:
        pytest.skip("needs the right to raise its priority, from the usual one")
    options = {"on_scores": lambda _: during.append(standing()), "settings": {"keep_warm": True}}
    bci.decode(Puppet(fast=False), imagery_decoder(), duration=1.1, **options)
    nice, switch_s, is_frozen = during[-1]
    assert (nice < before[0], switch_s < before[1], is_frozen) == (is_allowed, True, True)
    assert standing() == before
