"""Runs the measures, prints the tables, and exits with 1 if a target was missed."""

import argparse
import sys
from contextlib import AsyncExitStack
from pathlib import Path

import uvloop

from bench import (
    audit,
    checks,
    decisions,
    feeds,
    floods,
    jwts,
    libraries,
    plans,
    release,
    schema,
    stalls,
    startup,
    writes,
)
from bench.engines import comparison
from bench.report import say
from bench.rig import Rig
from tests.harness.cluster import running_cluster, scratch_folder

MEASURES = {
    "checks": checks.measure,
    "release": release.measure,
    "schema": schema.measure,
    "jwt": jwts.measure,
    "decisions": decisions.measure,
    "new-topics": checks.measure_new_topics,
    "startup": startup.measure,
    "beside-writes": checks.measure_beside_writes,
    "as-of": audit.measure_as_of,
    "past": audit.measure_first_of_the_past,
    "stalls": audit.measure_stalls,
    "floods": floods.measure,
    "feeds": feeds.measure,
    "writes": writes.measure,
    "writes-release": writes.measure_beside_release,
    "write-stalls": stalls.measure,
    "growth": writes.measure_growth,
    "engines": comparison.measure,
    "plans": plans.measure,
    "libraries": libraries.measure,
}


async def run(options: argparse.Namespace) -> int:
    async with AsyncExitStack() as stack:
        # The embedded database's own settings: fsync and synchronous commits are on.
        cluster, folder = stack.enter_context(running_cluster({})), stack.enter_context(scratch_folder())
        programs = {name: path.resolve() for name in ("openfga", "spicedb") if (path := getattr(options, name))}
        rig = Rig(cluster, folder, stack, options.scale, options.rounds, options.seconds, programs)
        for name in options.only or MEASURES:
            say(f"Measuring {name}")
            await MEASURES[name](rig)
        print(rig.report)
        return 1 if rig.report.missed else 0


parser = argparse.ArgumentParser(prog="python -m bench")
parser.add_argument("--only", nargs="+", choices=MEASURES)
parser.add_argument("--scale", type=float, default=1, help="A fraction of the sizes in the labels, to try it out.")
parser.add_argument("--rounds", type=int, default=5)
parser.add_argument("--seconds", type=int, default=4, help="Of load in each round.")
parser.add_argument("--openfga", type=Path, metavar="PROGRAM", help="Measure this OpenFGA too.")
parser.add_argument("--spicedb", type=Path, metavar="PROGRAM", help="Measure this SpiceDB too.")
sys.exit(uvloop.run(run(parser.parse_args())))
