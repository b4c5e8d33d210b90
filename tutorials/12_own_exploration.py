# %% [markdown]
# # 12. Your own exploration rule, and a sweep to judge it
#
# The DDP solvers share one engine, and differ in one function: the step that moves the
# modes between rounds of DDP iterations. Write that function, and you have a new solver with the
# same constraints, back ends and MPC.

# %%
import inspect
from pathlib import Path

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np

from svddp.experiments import Study, sweep
from svddp.solvers import DDP, Proposal, smooth_noise

# %% [markdown]
# ## The rule
#
# A rule is a pure JAX function from a random key and the `Modes` to a `Proposal`. It is compiled
# into the solve, so it cannot branch in Python on the values of arrays. `Modes` holds the N modes'
# states, controls, costs and curvature. A `Proposal` gives each mode an offset to its controls, of
# shape (N, T, nu), and may name another mode to start from.
#
# This one borrows from differential evolution. Each mode starts from the better of itself and a
# random rival, and moves along the difference between two random modes. Smooth noise keeps it
# going when all modes agree; white noise would mostly average out in the dynamics. With
# `feedback=0` the gains do not pull a mode back to where it came from.


# %%
def evolve(key, modes):
    pick, shake = jax.random.split(key)
    count = len(modes.cost)
    rival, first, second = jax.random.randint(pick, (3, count), 0, count)
    source = jnp.where(modes.cost[rival] < modes.cost, rival, jnp.arange(count))
    difference = modes.controls[first] - modes.controls[second]
    noise = modes.control_scale * smooth_noise(shake, modes.controls.shape)
    return Proposal(offset=0.5 * difference + noise, source=source, feedback=0.0)


def evolving_ddp(**options):
    return DDP(modes=8, exploration=evolve, **options)


# %% [markdown]
# That is a whole solver: `evolving_ddp().solve(problem, x0)` works on any problem. The engine never
# disturbs the best mode, and halves an offset that costs too much, so a rule can afford to be bold.
#
# ## Make it importable
#
# A sweep runs in worker processes, which find your method by the name `"module:function"`. The
# function takes the study's options and returns a solver. In a project it would be in a module
# already. Here the two functions above are copied into one.

# %%
imports = (
    "import jax\nimport jax.numpy as jnp\n\nfrom svddp.solvers import DDP, Proposal, smooth_noise\n"
)
sources = [inspect.getsource(function) for function in (evolve, evolving_ddp)]
Path("my_rule.py").write_text("\n\n".join([imports, *sources]))

# %% [markdown]
# ## The sweep
#
# A `Study` is every combination of scenarios, methods, options and seeds. These scenarios are
# built-in obstacle fields for a car. `rounds` is the number of exploration steps, so a rule
# that works should gain from more of them.
#
# `sweep` stores each run as it ends, and skips stored runs, so an interrupted study resumes. If you
# edit the module, its runs are done again. Leave out `workers` to use every core.

# %%
methods = {"my_rule:evolving_ddp": "my rule", "svddp": "SVDDP"}
study = Study(
    scenarios=["car-0", "car-1", "car-2"],
    methods=list(methods),
    options={"rounds": [3, 10]},
    seeds=3,
)
rows = sweep(study, "results/own_exploration", workers=1)

# %% [markdown]
# ## Judge it
#
# Each row is a dict, and `results.csv` in the output folder holds the same. A run that raised has
# its `error` there. Count the failures before you compare costs, since an infeasible path can be
# cheap. Costs differ from field to field, so each is taken relative to the best found on its field.

# %%
solved = [row for row in rows if row["success"]]
print(f"{len(solved)} of {len(rows)} runs succeeded")
best = {s: min(row["cost"] for row in solved if row["scenario"] == s) for s in study.scenarios}

excess = {}
for row in solved:
    label = f"{methods[row['method']]}, rounds={row['options']['rounds']}"
    above = 100 * (row["cost"] / best[row["scenario"]] - 1)
    excess.setdefault(label, []).append((study.scenarios.index(row["scenario"]), above))
mean_excess = {label: np.mean(points, axis=0)[1] for label, points in excess.items()}
for label, mean in mean_excess.items():
    print(f"{label:19} {len(excess[label])} solved, on average {mean:5.1f} % above the best")

# %% [markdown]
# Both rules gain from more rounds, and with 10 they mostly find the same minima. So the new rule
# works, but three fields and three seeds cannot rank the two. For that, use more of both, and add
# the method `"restarts"`: plain random restarts are the baseline that a new rule has to beat.

# %%
figure, axes = plt.subplots(figsize=(8, 4.5), layout="constrained")
for shift, (label, points) in zip(np.linspace(-0.24, 0.24, 4), excess.items(), strict=True):
    field, above = np.transpose(points)
    axes.plot(field + shift, above, "o", alpha=0.6, markersize=9, label=label)
axes.set_xticks(range(len(study.scenarios)), study.scenarios)
axes.set(title="one dot for each seed", ylabel="cost above the best found (%)")
figure.legend(loc="outside right upper")
figure.savefig("12_own_exploration.png")
