"""The parameter editor's side of the box."""

from openmbox.change import COMMAND_CAUTIONS, Change
from openmbox.client.base import Client
from openmbox.client.errors import NoReplyError, NotReadyError
from openmbox.errors import OpenmboxError
from openmbox.registers import Register


class Parameters:
    def __init__(self, client: Client) -> None:
        self._client = client
        # A box does not tell a saved value from an unsaved one, so only our own tries are known.
        self._tried: dict[Register, int] = {}

    def read(self) -> list[dict[str, object]]:
        client = self._client
        is_openmbox = client.identify().is_openmbox
        registers = [r for bank in client.parameter_banks for r in client.catalogue.in_bank(bank)]
        values = client.get_many(r for r in registers if is_openmbox or not r.extension)
        return [self._describe(register, value) for register, value in values.items()]

    def write(self, label: str, text: str, save: bool, confirmed: bool) -> dict[str, object]:
        """Answers with the row as read back, or, having written nothing, with a caution to confirm."""
        client = self._client
        register, value = client.catalogue.parse_assignment(f"{label}={text}")
        if register.bank not in client.parameter_banks:
            raise OpenmboxError(f"{register.label} is not a parameter")
        if caution := Change(register, client.get(register), value).caution:
            if client.status().moving:
                raise NotReadyError(f"change {register.label} while the platform stands still: {caution}")
            if not confirmed:
                return {"caution": caution}
        client.set(register, value, save=save)
        try:
            # A box that is restarting would not answer.
            value = register.default if register.name in COMMAND_CAUTIONS else client.get(register)
        except NoReplyError:
            raise NoReplyError(f"{register.label} was written, and now the box does not answer") from None
        self._tried.pop(register, None)
        if not (save or register.volatile):
            self._tried[register] = value
        return {"row": self._describe(register, value)}

    def _describe(self, register: Register, value: int) -> dict[str, object]:
        fields = ("label", "name", "description", "unit", "lowest", "highest", "default")
        flags = ("read_only", "volatile", "needs_restart")
        row = {name: getattr(register, name) for name in (*fields, *flags)}
        return row | {"value": value, "tried": self._tried.get(register) == value}
