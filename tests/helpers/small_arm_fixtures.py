"""The small arm as files, as a robot, and with Pinocchio and Coal as its judge."""

import pytest
from clutter.judge import Judge
from small_arm import write_arm


@pytest.fixture(scope="session")
def arm(tmp_path_factory):
    return write_arm(tmp_path_factory.mktemp("arm"))


@pytest.fixture(scope="session")
def robot(arm):
    return arm.load()


@pytest.fixture(scope="session")
def judge(arm, robot):
    return Judge(arm, robot.joint_names)
