"""A sampling profiler for the emulated RP2040: which firmware function is innermost on the stack."""

import bisect
import json
import struct
from collections import Counter

from openmbox.deploy.compiler import firmware_sources
from openmbox.deploy.link import link

_RAM = 0x20000000
_SAMPLE_US = 23
_STACK_BYTES = 1600
_LONGEST_FUNCTION_BYTES = 2600

# A function object's fourth word points at its bytecode or machine code.
_LIST_FUNCTIONS = """
import json, machine, sys
for module_name, module in sys.modules.items():
    for name, value in module.__dict__.items():
        members = value.__dict__.items() if getattr(value, "__module__", "") == module_name else [("", value)]
        for member, function in members:
            if type(function).__name__ == "function" and 0x20000000 <= id(function) < 0x20040000:
                print(json.dumps([module_name, name, member, id(function), machine.mem32[id(function) + 12]]))
"""


class Profiler:
    """Make it at the REPL. Stale words on the stack misplace a few samples, so the figures are a guide."""

    def __init__(self, rig):
        self._rig = rig
        self._core = rig.mcu._chip._mcu
        self._names, code, origins = {}, {}, link(firmware_sources()).origins
        for line in rig.mcu.exec(_LIST_FUNCTIONS).splitlines():
            module, name, member, address, start = json.loads(line)
            name = f"{name}.{member}" if member else origins.get((module, name), name).removeprefix("mbox.")
            name = code.setdefault(start & ~1, name)
            self._names[address] = (name, start)
        self._starts = sorted(code)
        self._code = code
        self.samples = Counter()

    def sample_for(self, duration_ms):
        for index in range(int(duration_ms * 1000 / _SAMPLE_US)):
            self._rig.clock.call_later(index * _SAMPLE_US, self._sample)

    def us_per_tick(self, rate_hz):
        scale = 1e6 / rate_hz / self.samples.total()
        return {name: round(count * scale) for name, count in self.samples.most_common()}

    def _machine_code_at(self, address):
        index = bisect.bisect(self._starts, address) - 1
        if index >= 0 and address - self._starts[index] < _LONGEST_FUNCTION_BYTES:
            start = self._starts[index]
            if self._core.sram[start + 1 - _RAM] == 0xB5:  # PUSH, with which all machine code begins
                return self._code[start]
        return None

    def _sample(self):
        core = self._core.core
        name = self._machine_code_at(core.pc)
        stack = self._core.sram[core.sp - _RAM :][:_STACK_BYTES]
        words = [core.lr, *struct.unpack(f"<{len(stack) // 4}I", stack), 0]
        for index in range(len(words) - 1):
            if name:
                break
            word = words[index]
            if word in self._names and 0 < words[index + 1] - self._names[word][1] < 1500:
                name = self._names[word][0]
            elif word & 1 and word > _RAM and self._is_return_address(word):
                name = self._machine_code_at(word)
        self.samples[name or "other"] += 1

    def _is_return_address(self, word):
        """It follows a BLX."""
        before = self._core.sram[word - 3 - _RAM : word - 1 - _RAM]
        return len(before) == 2 and before[1] == 0x47 and before[0] & 0x87 == 0x80
