"""Fourteen problems from the same literature, held out: tune no solver on them.

Each best cost is the lowest of a feasible trajectory from Fatrop or from IPOPT, which had several
starts and tight tolerances.
"""

from control.common import Case
from control.further import aerospace, machines, processes, vehicles

CASES = [
    Case(aerospace.shuttle_reentry, best_cost=-0.534233332),
    Case(aerospace.space_station, best_cost=3.59267342),
    Case(aerospace.particle_steering, best_cost=0.554577023),
    Case(aerospace.quadrotor_dash, best_cost=1.49241913),
    Case(vehicles.underwater_vehicle, best_cost=237.449746),
    Case(vehicles.electric_vehicle, best_cost=1222595.26),
    Case(vehicles.mountain_car, best_cost=102.371651),
    Case(machines.container_crane, best_cost=0.00515781914),
    Case(machines.two_link_arm, best_cost=2.98242036),
    Case(machines.dielectrophoretic_particle, best_cost=7.81137982),
    Case(processes.catalyst_mixing, best_cost=-0.048055615),
    Case(processes.fed_batch_bioreactor, best_cost=-6.14826886),
    Case(processes.stirred_tank, best_cost=0.359342868),
    Case(processes.tumour_therapy, best_cost=7571.75456),
]
