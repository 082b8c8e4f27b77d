import pytest

from host_tests.servo.bench import Bench


@pytest.fixture
def make_bench():
    """Makes benches. Whatever a test did, no drive may have been written for good or talked over."""
    benches = []

    def make(*arguments, **changes):
        benches.append(Bench(*arguments, **changes))
        return benches[-1]

    yield make
    for bench in benches:
        bench.port.close()
        assert [drive.saves for drive in bench.plant.drives] == [0] * len(bench.axes)
        assert [drive.collisions for drive in bench.plant.drives] == [0] * len(bench.axes)
