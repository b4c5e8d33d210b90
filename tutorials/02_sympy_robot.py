# %% [markdown]
# # 2. Your own robot in SymPy
#
# You need not derive equations of motion yourself. Here SymPy derives a cart-pole by Kane's method,
# and svddp takes the result as it is and swings the pole up.

# %%
import matplotlib.pyplot as plt
import numpy as np
import sympy as sp
from sympy.physics import mechanics

from svddp.model import Problem
from svddp.solvers import DDP

# %% [markdown]
# ## The mechanism
#
# This part is plain SymPy. A force pushes a cart along a rail, and a point mass hangs from the cart
# on a light pole. The angle is 0 when the pole hangs, and pi when it is upright. The bob's mass
# stays a symbol, so that it can become a parameter.

# %%
x, angle, speed, spin, force = mechanics.dynamicsymbols("x angle speed spin force")
bob_mass = sp.Symbol("bob_mass")
cart_mass, length, gravity = 1.0, 0.5, 9.81

world = mechanics.ReferenceFrame("world")
pole = world.orientnew("pole", "Axis", (angle, world.z))
pole.set_ang_vel(world, spin * world.z)

cart = mechanics.Point("cart")
cart.set_vel(world, speed * world.x)
bob = cart.locatenew("bob", -length * pole.y)
bob.v2pt_theory(cart, world, pole)

q, v = sp.Matrix([x, angle]), sp.Matrix([speed, spin])
kane = mechanics.KanesMethod(world, list(q), list(v), kd_eqs=list(q.diff() - v))
kane.kanes_equations(
    bodies=[mechanics.Particle("cart", cart, cart_mass), mechanics.Particle("bob", bob, bob_mass)],
    loads=[(cart, force * world.x), (bob, -bob_mass * gravity * world.y)],
)
print("mass matrix:", sp.simplify(kane.mass_matrix))
print("forcing:", kane.forcing)

# %% [markdown]
# ## The problem
#
# `state`, `control` and `parameter` take the symbols that you already have. `mechanics` states
# `q' = v` and `M v' = forcing`. It factorises `M`, so never invert a mass matrix in SymPy: the
# expressions grow very fast with the number of joints.
#
# `LagrangesMethod` gives a `mass_matrix` and a `forcing` too. They are written in `q.diff()`, so
# substitute `v` for that first. In SymPy an equality is `sp.Eq`, as `==` compares at once.

# %%
p = Problem(horizon=80, dt=0.025)
p.state(q, lower=[-0.8, -np.inf], upper=[0.8, np.inf])
p.state(v)
p.control(force, lower=-15, upper=15)
p.parameter(bob_mass, 0.3)
p.mechanics(q, v, kane.mass_matrix, kane.forcing)

p.integral_cost(force**2)
p.terminal_constraint(sp.Eq(q, sp.Matrix([0, sp.pi])), name="upright")
p.terminal_constraint(sp.Eq(v, sp.zeros(2, 1)), name="at rest")

# %% [markdown]
# ## Swing up two different bobs
#
# `DDP` improves one trajectory, and so finds a local minimum near its first guess. A solution can
# be that guess: the heavy bob starts from the light one's plan, with no new compile.

# %%
light = DDP().solve(p, x0=[0, 0, 0, 0])
heavy = DDP().solve(p, x0=[0, 0, 0, 0], parameters={bob_mass: 0.6}, controls=light)
print("0.3 kg:", light)
print("0.6 kg:", heavy)

# %% [markdown]
# `sample` takes SymPy expressions too, such as the bob's position from the mechanism above.

# %%
offset = bob.pos_from(cart)
bob_path = light.sample(sp.Matrix([x + offset.dot(world.x), offset.dot(world.y)]))
print(f"the bob ends {bob_path[-1, 1]:.4f} m above the rail")

figure, (scene, forces) = plt.subplots(1, 2, figsize=(11, 4), layout="constrained")
scene.plot([-0.8, 0.8], [0, 0], color="0.8", linewidth=5)
scene.plot(*bob_path.T, ":", color="0.5")
cart_path = light.sample(x)
for step in range(0, p.horizon + 1, 4):
    ends = [cart_path[step], bob_path[step, 0]], [0, bob_path[step, 1]]
    scene.plot(*ends, "o-", markevery=[1], color=plt.cm.viridis(step / p.horizon))
scene.set(title="0.3 kg, from dark to light", xlabel="x (m)", ylabel="y (m)", aspect="equal")
for label, each in {"0.3 kg": light, "0.6 kg": heavy}.items():
    forces.stairs(each.sample(force), each.times, baseline=None, label=label)
forces.set(title="force on the cart (N)", xlabel="time (s)")
forces.legend()
figure.savefig("02_sympy_robot.png")
