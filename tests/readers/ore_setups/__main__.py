import csv
import subprocess
import sys
import tempfile
from pathlib import Path

from tests.readers.ore_setups import SEEDS, VALUES, write_setup

# ORE keeps its fixings for as long as its process runs.
RUN = "import ORE; given = ORE.Parameters(); given.fromFile('ore.xml'); ORE.OREApp(given, False).run()"

lines = ["# NPVs from ORE 1.8.17 for the random set-ups of tests/readers/ore_setups.", "seed,trade,npv,base_npv"]
for seed in SEEDS:
    with tempfile.TemporaryDirectory() as name:
        write_setup(seed, Path(name))
        subprocess.run([*(sys.argv[1:] or [sys.executable]), "-c", RUN], cwd=name, check=True)
        for row in csv.DictReader((Path(name) / "out/npv.csv").read_text().splitlines()):
            lines.append(f"{seed},{row['#TradeId']},{float(row['NPV']):.2f},{float(row['NPV(Base)']):.2f}")
VALUES.write_text("\n".join(lines) + "\n")
