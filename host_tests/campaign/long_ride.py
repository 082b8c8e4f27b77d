"""A long ride on the chip rig. The tick counter wraps 2 s after it begins, and then every 18 minutes."""

import random

from host_tests.campaign.footprint import footprint
from host_tests.campaign.host import Host
from host_tests.campaign.scenario import STROKE_PULSES, Scenario
from host_tests.campaign.witness import Witness
from host_tests.datagrams import PLAYING

_SCENARIO = Scenario(0, "none", "playing", "mbox", "canreg", board="esp32-devkit", axes=1)
_LEG_MS = 1000


def long_ride(seconds):
    """One axis at 125 Hz, with 100 frames a second and their replies. Returns the findings."""
    rig = _SCENARIO.build(start_mm=1, start_ticks_us=2**30 - 4_000_000)
    witness = Witness(rig.plant, _SCENARIO)
    host = Host(rig, _SCENARIO.dialect, random.Random(0), STROKE_PULSES)
    host.riding = True
    rig.run(2000)
    items = footprint(rig.controller).items
    for _ in range(seconds):
        rig.host.received.clear()
        rig.run(_LEG_MS)
        replies, now = len(rig.host.received), footprint(rig.controller)
        witness.demand(abs(replies - 100) <= 2, "replies", f"{replies} in a second")
        witness.demand(now.items == items, "memory", f"{items} items became {now.items}")
        witness.demand(not now.large_integers, "memory", f"{now.large_integers} outgrew 30 bits")
        playing = host.status(insist=True).state == PLAYING and witness.now_ms - witness.moved_ms < 300
        witness.demand(playing, "ride", "it has stopped")
        witness.demand(not host.get("missed_ticks"), "tick", "ticks were missed")
        if witness.findings:
            break
    return witness.findings
