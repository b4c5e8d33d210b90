"""Run all benchmarks, or those named, each in a process of its own, and print Markdown."""

import subprocess
import sys
from pathlib import Path

BENCHMARKS = {
    "crocoddyl": "against_crocoddyl.main",
    "car": "car_fields.main",
    "fresh": "fresh_fields.main",
    "ablation": "ablation.main",
    "hard": "hard_fields.main",
    "accuracy": "accuracy.main",
    "control": "control_benchmark.main",
    "examples": "stated_problems.main",
    "mpc": "mpc_step.main",
    "limits": "mpc_limits.main",
    "loops": "mpc_fields.main",
    "export": "mpc_step.export",
    "memory": "mpc_step.memory",
    "gradients": "gradients.main",
    "jax": "plain_ilqr.main",
    "sweeps": "sweeps.main",
    "scaling": "scaling.main",
    "start": "first_solve.main",
    "editing": "editing.main",
    "lasting": "editing.lasting",
    "mjcf": "mjcf_files.main",
    "gait": "ant_gait.main",
    "codegen": "code_generation.main",
}

if __name__ == "__main__":
    names = sys.argv[1:] or list(BENCHMARKS)
    if unknown := set(names) - set(BENCHMARKS):
        sys.exit(f"unknown benchmarks {sorted(unknown)}; known: {', '.join(BENCHMARKS)}")
    failed = []
    for name in names:
        print(f"\n## {name}\n", flush=True)
        code = f"import {BENCHMARKS[name].partition('.')[0]}; {BENCHMARKS[name]}()"
        if subprocess.run(
            [sys.executable, "-c", code], cwd=Path(__file__).parent, check=False
        ).returncode:
            failed.append(name)
    sys.exit(f"failed: {', '.join(failed)}" if failed else 0)
