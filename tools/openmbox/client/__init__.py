"""The UDP client. `connect` picks the dialect; everything above it sees only `Client`."""

from openmbox.client.base import Client
from openmbox.client.imax import ImaxClient
from openmbox.client.link import Link
from openmbox.client.mbox import MboxClient
from openmbox.client.packets import BOX_PORT, HOST_PORT
from openmbox.errors import OpenmboxError

DIALECTS: dict[str, type[Client]] = {client.dialect: client for client in (MboxClient, ImaxClient)}


def connect(
    host: str = "127.0.0.1",
    port: int = BOX_PORT,
    *,
    dialect: str = "mbox",
    pass_code: int = 0,
    timeout_s: float = 0.25,
    reply_port: int = HOST_PORT,
) -> Client:
    """A client for one box. Nothing is sent until a method is called. Close it, or use `with`.

    `reply_port` is the box's setting for its host's port. It is opened only for reports, and for
    a box that answers nowhere else.
    """
    if dialect not in DIALECTS:
        raise OpenmboxError(f"the dialect is {' or '.join(DIALECTS)}, not {dialect!r}")
    return DIALECTS[dialect](Link(host, port, pass_code, timeout_s, reply_port))
