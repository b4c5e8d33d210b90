"""Fifteen problems from the literature, and three written as a new user would."""

from control.common import Case
from control.public import academic, aircraft, robots, spacecraft, vehicles

# Reversing a trailer has many local minima, and any good one will do.
MANY_MINIMA = 0.05

CASES = [
    Case(aircraft.hang_glider, best_cost=-1247.69634),
    Case(robots.robot_arm, best_cost=9.14118841),
    Case(academic.hanging_chain, best_cost=5.06850556),
    Case(aircraft.ducted_fan, best_cost=1910.03432),
    Case(academic.robbins, best_cost=19.7928904),
    Case(spacecraft.planar_lander, best_cost=0.961928675),
    Case(aircraft.time_to_climb, best_cost=322.258783),
    Case(spacecraft.launch_to_orbit, best_cost=143.578939),
    Case(spacecraft.low_thrust_spiral, best_cost=597.662815),
    Case(robots.free_flying_robot, best_cost=7.91411527),
    Case(academic.alp_rider, best_cost=2126.23963),
    Case(academic.hypersensitive, best_cost=1.36963587),
    Case(academic.greatest_range, best_cost=-1.71208662),
    Case(robots.chain_of_masses, best_cost=20.518953),
    Case(vehicles.truck_trailer, best_cost=59.28, allowance=MANY_MINIMA),
    Case(spacecraft.mars_landing, best_cost=282.2122),
    Case(vehicles.loading_bay, best_cost=7.163829, allowance=MANY_MINIMA),
    Case(aircraft.tilted_window, best_cost=2.1224),
]
