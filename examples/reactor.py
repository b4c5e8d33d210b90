"""The temperature that gets the most product out of a stiff batch reactor in one hour.

On a catalyst, the feed turns into an intermediate that lives for milliseconds, and that into the
product, which decays when hot. The share of the catalyst that is free is an algebraic unknown.
"""

import casadi as ca

from svddp.experiments import plot_solution
from svddp.model import Problem
from svddp.solvers import DDP

# In hours, kelvin and moles per litre.
p = Problem(horizon=40, dt=0.025, integrator="radau")
feed, intermediate, product = p.state("feed"), p.state("intermediate"), p.state("product")
temperature = p.control("temperature", lower=300, upper=400)
free = p.algebraic("free catalyst", lower=0, upper=1)

conversion = 12 * ca.exp(2500 * (1 / 350 - 1 / temperature)) * free * feed
decay = 0.5 * ca.exp(6000 * (1 / 350 - 1 / temperature)) * product
p.ode(feed, -conversion)
p.ode(intermediate, conversion - 1e6 * intermediate)
p.ode(product, 1e6 * intermediate - decay)
p.constraint(free + 2 * feed * free + 5 * product * free**2 == 1, name="catalyst balance")

p.terminal_constraint(p.integral(temperature, name="heat") <= 320, name="heating budget")
p.terminal_cost(-product)
start = {"feed": 1, "intermediate": 0, "product": 0}

if __name__ == "__main__":
    solution = DDP().solve(p, start)
    print(f"A yield of {-solution.cost:.1%}.", solution.discretisation_error().message)
    panels = ["intermediate", "product", "free catalyst", "temperature"]
    plot_solution(solution, "reactor.png", show=panels)
