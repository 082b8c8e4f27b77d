"""openmbox: MicroPython runs this at power-up. `openmbox deploy` knows the file by its first word."""

from mbox.boot import start

runner = start()
del start  # frees the start-up code
runner.run()

from mbox.console import Console  # noqa: E402  # it takes memory, so only now that the loop has ended

box = Console(runner)
