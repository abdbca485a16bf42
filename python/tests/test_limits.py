"""A memory limit covers all that a call takes but its results, for each kind of operand with each ability."""

import json
import os
import subprocess
import sys

import limited_calls
import pytest


@pytest.mark.skipif(not os.access("/proc/self/clear_refs", os.W_OK), reason="it needs Linux's record of the peak")
def test_each_call_keeps_to_its_limit():
    # Freed memory goes back to the system at once, so that no call can hide in what another has left.
    environment = {**os.environ, "MALLOC_MMAP_THRESHOLD_": "65536", "MALLOC_TRIM_THRESHOLD_": "0"}
    printed = subprocess.check_output([sys.executable, limited_calls.__file__], env=environment)
    taken = json.loads(printed)
    assert len(taken) > 100
    assert {name: own for name, own in taken.items() if max(own.values()) > limited_calls.LIMIT} == {}
