"""Host tools for openmbox. These names are the library; docs/library.md describes them."""

from openmbox.client import connect
from openmbox.client.base import Client
from openmbox.client.errors import NoReplyError, NotReadyError, RefusedError
from openmbox.client.packets import Frame, Outputs, Vibration
from openmbox.client.scan import scan
from openmbox.client.status import Limits, State, Status
from openmbox.errors import OpenmboxError
from openmbox.rides.check import check_ride
from openmbox.rides.csv_ride import SAMPLE_RIDE, CsvRide
from openmbox.rides.player import Player, Progress
from openmbox.rides.ride import RideError, Unit
from openmbox.rides.shapes import Pose, Sine

__all__ = [
    "SAMPLE_RIDE",
    "Client",
    "CsvRide",
    "Frame",
    "Limits",
    "NoReplyError",
    "NotReadyError",
    "OpenmboxError",
    "Outputs",
    "Player",
    "Pose",
    "Progress",
    "RefusedError",
    "RideError",
    "Sine",
    "State",
    "Status",
    "Unit",
    "Vibration",
    "check_ride",
    "connect",
    "scan",
]
