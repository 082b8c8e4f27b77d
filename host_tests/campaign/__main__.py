"""The soak: the fault campaign, the fuzzers and a virtual hour. `--seed N` alone replays one run."""

import argparse
import sys
import traceback
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

from host_tests.campaign.faults import FAULTS
from host_tests.campaign.fuzz import FUZZERS
from host_tests.campaign.long_ride import long_ride
from host_tests.campaign.scenario import Scenario
from host_tests.campaign.trial import Trial

_RUNS_PER_FUZZING = 25


def run_seed(seed, say=lambda text: None):
    return Trial(Scenario.of(seed), say).run()


def fuzz_seed(seed):
    failures = []
    for name, fuzzer in FUZZERS.items():
        try:
            fuzzer(seed)
        except Exception:
            failures.append(f"FAILED {name} fuzzer, {fuzzer.__name__}({seed})\n{traceback.format_exc()}")
    return failures


def report_failure(outcome):
    if outcome.findings:
        print(f"FAILED {outcome.scenario}")
        print(
            "".join(f"    {check} {text}\n" for check, text in outcome.findings.items()), end="", flush=True
        )


def summary(outcomes):
    lines = [f"{'fault':20} runs failed catch-ups (most pulses) false references  first causes"]
    for name in FAULTS:
        runs = [outcome for outcome in outcomes if outcome.scenario.fault == name]
        catch_ups = [outcome.catch_up_pulses for outcome in runs if outcome.catch_up_pulses]
        causes = Counter(outcome.reported for outcome in runs if outcome.reported)
        lines.append(
            f"{name:20} {len(runs):4} {sum(bool(outcome.findings) for outcome in runs):6}"
            f" {len(catch_ups):9} {max(catch_ups, default=0):13.0f}"
            f" {sum(outcome.false_reference for outcome in runs):16}  "
            + ", ".join(
                f"{code if code < 0x1100 else f'{code:04X}h'} x{n}" for code, n in causes.most_common()
            )
        )
    return "\n".join(lines)


def main(arguments=None):
    parser = argparse.ArgumentParser(prog="python -m host_tests.campaign", description=__doc__)
    parser.add_argument("--runs", type=int, help="how many seeds; by default 1000")
    parser.add_argument("--seed", type=int, help="the first seed")
    parser.add_argument("--jobs", type=int, help="processes; by default one for each core")
    parser.add_argument("--minutes", type=int, default=60, help="of the long ride; 0 leaves it out")
    options = parser.parse_args(arguments)
    if options.seed is not None and options.runs is None:
        print(Scenario.of(options.seed))
        outcome = run_seed(options.seed, print)
        report_failure(outcome)
        return int(bool(outcome.findings))

    first, runs = options.seed or 0, 1000 if options.runs is None else options.runs
    fuzzings = range(first, first + runs // _RUNS_PER_FUZZING)
    outcomes = []
    with ProcessPoolExecutor(options.jobs) as pool:
        for outcome in pool.map(run_seed, range(first, first + runs)):
            report_failure(outcome)
            outcomes.append(outcome)
        print(summary(outcomes), flush=True)
        ride = pool.submit(long_ride, options.minutes * 60)
        failures = [failure for found in pool.map(fuzz_seed, fuzzings) for failure in found]
        print(*failures, f"fuzzers: {len(fuzzings)} seeds each, {len(failures)} failed", sep="\n", flush=True)
        print(f"ride of {options.minutes} minutes: {ride.result() or 'passed'}")
    return int(any(outcome.findings for outcome in outcomes) or bool(failures or ride.result()))


if __name__ == "__main__":
    sys.exit(main())
