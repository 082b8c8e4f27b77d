"""The object dictionary of the simulated CiA 402 drive, and the ways in which real ones differ."""

from dataclasses import dataclass
from typing import Any

from canopen import objectdictionary as od

_U8, _U16, _U32 = od.UNSIGNED8, od.UNSIGNED16, od.UNSIGNED32
_I8, _I16, _I32 = od.INTEGER8, od.INTEGER16, od.INTEGER32

_CONTROLWORD, _STATUSWORD = 0x60400010, 0x60410010
# As they leave the factory: only the third of each kind carries a position.
_RPDO_MAPS = (
    (_CONTROLWORD,),
    (_CONTROLWORD, 0x60600008),
    (_CONTROLWORD, 0x607A0020),
    (_CONTROLWORD, 0x60C10120),
)
_TPDO_MAPS = (
    (_STATUSWORD,),
    (_STATUSWORD, 0x60610008),
    (_STATUSWORD, 0x60640020),
    (_STATUSWORD, 0x606C0020),
)
_LONGEST_MAP = 4


@dataclass(frozen=True)
class Cia402Variant:
    modes: tuple[int, ...] = (6, 7, 8)
    fixed_map: bool = False
    sync_counter: bool = True
    missing: tuple[int, ...] = ()  # objects that it does not have
    resumes_from_quick_stop: bool = True  # transition 16
    sends_emergencies: bool = True
    speed_unit: float = 1  # counts a second for each unit of 6099
    reply_delay_us: float = 200
    clock_error: float = 0  # of its heartbeat timer; each node errs by its own share of this


_OPTIONAL_OBJECTS = (0x1006, 0x1029, 0x6007, 0x605A, 0x606C, 0x6077, 0x6085, 0x609A, 0x60C0, 0x6502)

CIA402_VARIANTS = {
    "default": Cia402Variant(),
    "fixed-map": Cia402Variant(fixed_map=True),
    "mode-7-only": Cia402Variant(modes=(6, 7)),
    "mode-8-only": Cia402Variant(modes=(6, 8)),
    "no-sync-counter": Cia402Variant(sync_counter=False),
    "bare": Cia402Variant(missing=_OPTIONAL_OBJECTS, resumes_from_quick_stop=False),
    "slow": Cia402Variant(reply_delay_us=9000),
}

Entry = tuple[int, int, str]  # type, default, access


def _entries(node: int, variant: Cia402Variant) -> dict[int, Entry | dict[int, Entry]]:
    entries: dict[int, Entry | dict[int, Entry]] = {
        0x1000: (_U32, 0x00020192, "ro"),
        0x1006: (_U32, 0, "rw"),
        0x1016: {1: (_U32, 0, "rw")},
        0x1017: (_U16, 0, "rw"),
        0x1029: {1: (_U8, 0, "rw")},
        0x6007: (_I16, 1, "rw"),
        0x603F: (_U16, 0, "ro"),
        0x6040: (_U16, 0, "rw"),
        0x6041: (_U16, 0, "ro"),
        0x605A: (_I16, 2, "rw"),
        0x6060: (_I8, 0, "rw"),
        0x6061: (_I8, 0, "ro"),
        0x6064: (_I32, 0, "ro"),
        0x606C: (_I32, 0, "ro"),
        0x6077: (_I16, 0, "ro"),
        0x607A: (_I32, 0, "rw"),
        0x6085: (_U32, 0, "rw"),
        0x6098: (_I8, 0, "rw"),
        0x6099: {1: (_U32, 0, "rw"), 2: (_U32, 0, "rw")},
        0x609A: (_U32, 0, "rw"),
        0x60C0: (_I16, 0, "rw"),
        0x60C1: {1: (_I32, 0, "rw")},
        0x60C2: {1: (_U8, 1, "rw"), 2: (_I8, -3, "rw")},
        0x6502: (_U32, sum(1 << mode - 1 for mode in variant.modes), "ro"),
    }
    if variant.sync_counter:
        entries[0x1019] = (_U8, 0, "rw")
    access = "ro" if variant.fixed_map else "rw"
    for base, first_id, maps in ((0x1400, 0x200, _RPDO_MAPS), (0x1800, 0x180, _TPDO_MAPS)):
        for number, mapped in enumerate(maps):
            # Left as they are, all four TPDOs of every drive would answer each SYNC.
            parameters = {1: (_U32, first_id + 0x100 * number + node, "rw"), 2: (_U8, 1, "rw")}
            if base == 0x1800 and variant.sync_counter:
                parameters[6] = (_U8, 0, "rw")
            entries[base + number] = parameters
            slots = (*mapped, *[0] * _LONGEST_MAP)[:_LONGEST_MAP]
            entries[base + 0x200 + number] = {0: (_U8, len(mapped), access)} | {
                sub: (_U32, entry, access) for sub, entry in enumerate(slots, 1)
            }
    return entries


def _variable(index: int, sub: int, entry: Entry) -> Any:
    variable = od.ODVariable(f"{index:04X}:{sub:02X}", index, sub)
    variable.data_type, variable.default, variable.access_type = entry
    return variable


def make_dictionary(node: int, variant: Cia402Variant) -> Any:
    dictionary = od.ObjectDictionary()
    for index, entry in _entries(node, variant).items():
        if index in variant.missing:
            continue
        if isinstance(entry, dict):
            record = od.ODRecord(f"{index:04X}", index)
            for sub, member in ({0: (_U8, max(entry), "ro")} | entry).items():
                record.add_member(_variable(index, sub, member))
            dictionary.add_object(record)
        else:
            dictionary.add_object(_variable(index, 0, entry))
    return dictionary
