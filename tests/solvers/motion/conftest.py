from small_arm_fixtures import arm, judge, robot  # noqa: F401
