"""Memory must not grow with a ride's length. OPENMBOX_RIDE_MINUTES=180 runs the whole three hours."""

import gc
import math
import os
import tracemalloc

from host_tests.rides.test_player import VirtualTime
from openmbox import CsvRide, Player
from openmbox.rides import stream

MINUTES = float(os.environ.get("OPENMBOX_RIDE_MINUTES", "2"))
THREE_HOURS_OF_ROWS = 3 * 3600 * 100


def test_a_100_hz_ride_plays_in_flat_memory(client, tmp_path, monkeypatch):
    rows = round(MINUTES * 6000)
    with (tmp_path / "long.csv").open("w") as file:
        file.write("time_ms,x_mm,y_mm,z_mm,u_mm,v_mm,w_mm,dout\n")
        for row in range(rows):
            file.write(f"{row * 10},{f'{20 - 20 * math.cos(row / 50):.3f},' * 6}{row // 100 % 2}\n")
    # The worst case: no frame is ever answered, so the client has to forget each by itself.
    monkeypatch.setattr(client._link, "_transmit", only_registers(client._link._transmit))
    monkeypatch.setattr(stream, "time", clock := VirtualTime())
    monkeypatch.setattr(stream, "_WATCH_S", 3600)
    marks = [0.2 * rows / 100, 0.95 * rows / 100]
    in_use = []

    def measure(progress):
        if progress.phase == "playing" and marks and progress.elapsed_s >= marks[0]:
            marks.pop(0)
            gc.collect()
            in_use.append(tracemalloc.get_traced_memory()[0])

    tracemalloc.start()
    try:
        assert Player(client, CsvRide(tmp_path / "long.csv"), on_progress=measure).run()
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    growth_per_row = (in_use[1] - in_use[0]) / (0.75 * rows)
    print(f"{rows} rows: peak {peak} bytes, growth {growth_per_row:.3f} bytes a row")
    assert peak + growth_per_row * THREE_HOURS_OF_ROWS < 4e6
    assert peak < 1.5e6  # keeping the points of even two minutes would take 5 MB
    assert 0 <= clock.now - rows / 100 < 3  # the ride and its lead-out, with no drift


def only_registers(transmit):
    return lambda datagram, endpoint: datagram[4] == 0x14 or transmit(datagram, endpoint)
