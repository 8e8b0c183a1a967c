"""What `rareq run` costs on a small job, as a whole process, beside its two main imports."""

import json
import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

from benchmarks.report import Row, timed
from rareq._formats import starters

_ROUNDS = 15
_BASELINE = 'python -c "import numpy, pydantic"'
_IN_UNITS = {
    "nodes": [
        {"name": "edge", "arrival_rate": "600/s", "service_rate": "1.5/ms", "routes": {"core": 1}},
        {"name": "core", "service_rate": "1 kpps"},
    ]
}


def measure() -> list[Row]:
    solved = starters.starter("overflow")
    simulated = solved | {"method": {"name": "auto", "exact": False}, "seed": 1}
    texts = {
        "solved.json": json.dumps(solved),
        "simulated.json": json.dumps(simulated),
        "solved.yaml": starters.as_yaml(solved),
        "units.json": json.dumps(starters.starter("overflow", _IN_UNITS)),
    }
    with tempfile.TemporaryDirectory() as folder:
        # The first round compiles the bytecode, which an installed package would have.
        cached = {"PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": folder}
        call = partial(subprocess.check_output, env=os.environ | cached)
        commands = {_BASELINE: [sys.executable, "-c", "import numpy, pydantic"]}
        for name, text in texts.items():
            Path(folder, name).write_text(text, encoding="utf-8")
            commands[name] = [sys.executable, "-m", "rareq", "run", str(Path(folder, name))]
        # In turns, so that a busy moment of the machine hits all alike.
        rounds = [
            {name: timed(partial(call, command))[0] for name, command in commands.items()}
            for _ in range(_ROUNDS)
        ]
    best = {name: min(each[name] for each in rounds) for name in commands}
    return [
        Row(
            f"`rareq run {name}`, a small job, against `{_BASELINE}`",
            best[name] / best[_BASELINE],
            "×",
            at_most=2.5,
            detail=f"{1000 * best[name]:.0f} ms against {1000 * best[_BASELINE]:.0f} ms",
        )
        for name in texts
    ]
