import io
import re

from rich.console import Console

from openmbox import demo


def test_the_demo_shows_the_axes_and_the_tracking_error(tmp_path):
    ride = tmp_path / "ramp.csv"
    ride.write_text("time_s,x_mm\n" + "".join(f"{step / 10},{5 * step}\n" for step in range(16)))
    printed = io.StringIO()
    demo.run(Console(file=printed, width=100), ride)
    assert re.search(r"playing +1 s +[1-7]\d\.\d", printed.getvalue())
    largest_mm = float(re.search(r"X +│ [\d.]+ +│ ([\d.]+)", printed.getvalue())[1])
    assert 0.4 <= largest_mm < 5  # 50 mm/s or more, behind a lag of 8 ms or more
