"""The paper's robots and their scenarios."""

from svddp.systems.random_fields import random_scenario
from svddp.systems.scenario import Scenario, load_scenario, scenario_names

__all__ = ["Scenario", "load_scenario", "random_scenario", "scenario_names"]
