"""What a seed stands for. Any 480 seeds in a row hold each fault, state, dialect and drive protocol once."""

import random
from dataclasses import dataclass

from host_tests.campaign.faults import FAULTS
from openmbox import bundle
from openmbox.boards import parse_board
from openmbox.sim.chip_rig import ChipRig
from openmbox.sim.hs_variant import VARIANTS
from openmbox.sim.setup import SIMULATED_HOMING

STATES = ("waiting", "homing", "ready", "playing", "stopped", "fault", "recovering", "halted")
ORIGIN_PULSES = 10_000
STROKE_PULSES = 60_000
HOMING_RPM = 600

# A short cylinder that homes quickly keeps a run cheap. Input 1 is a wired stop.
_COMMON = (f"homing_speed={HOMING_RPM}", "origin_offset=100", "stroke=300", "join_time=2", "quick_stop=-1")
_DIALECTS = {"mbox": (), "imax": ("dialect=1", "PA40=50")}
_PROTOCOLS = {"canreg": (), "cia402": ("drive_protocol=1", SIMULATED_HOMING)}
_BOARDS = {"w5500-evb-pico": (250, 6), "esp32-devkit": (125, 32)}  # control rate, pin of input 1
_HS_VARIANTS = ("default", "default", "keeps-target", "mode-6-only", "slow-replies", "high-word-first")


@dataclass(frozen=True)
class Scenario:
    seed: int
    fault: str
    state: str
    dialect: str
    protocol: str
    board: str = "w5500-evb-pico"
    hs_variant: str = "default"
    axes: int = 2
    axis: int = 0  # the one that the fault hits, if it hits one
    duration_ms: float = 700
    speed_rpm: int = 3000
    ramp_ms: int = 50

    @classmethod
    def of(cls, seed):
        rng = random.Random(f"scenario {seed}")
        axes = rng.choice((2, 2, 2, 3, 3, 6))
        return cls(
            seed,
            fault=list(FAULTS)[seed % len(FAULTS)],
            state=STATES[seed % len(STATES)],
            dialect=list(_DIALECTS)[seed // 8 % 2],
            protocol=list(_PROTOCOLS)[seed // 16 % 2],
            board=rng.choice(list(_BOARDS)),
            hs_variant=rng.choice(_HS_VARIANTS),
            axes=axes,
            axis=rng.randrange(axes),
            duration_ms=round(
                rng.uniform(*rng.choice(((1, 60), (1, 60), (60, 400), (400, 900), (700, 900))))
            ),
            speed_rpm=rng.choice((1200, 3000)),
            ramp_ms=rng.choice((50, 100)),
        )

    @property
    def period_ms(self):
        return 1000 / _BOARDS[self.board][0]

    @property
    def poll_round_ms(self):
        """The most between two polls of a drive. Slow replies miss the next tick if six axes fill the bus."""
        return 48 if (self.protocol, self.hs_variant, self.axes) == ("canreg", "slow-replies", 6) else 24

    @property
    def settings(self):
        return (
            *_COMMON,
            *_DIALECTS[self.dialect],
            *_PROTOCOLS[self.protocol],
            f"axis_count={self.axes}",
            f"speed_limit={self.speed_rpm}",
            f"ramp_time={self.ramp_ms}",
            f"canreg_position_mode={int(self.hs_variant == 'mode-6-only')}",
        )

    def build(self, **options):
        inputs = f'inputs = {{chip = "gpio", pins = [{_BOARDS[self.board][1]}]}}\n'
        board = parse_board(inputs + (bundle.BOARDS / self.board / "board.toml").read_text())
        return ChipRig(board, *self.settings, variant=VARIANTS[self.hs_variant], **options)
