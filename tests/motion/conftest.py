import pytest
from clutter.judge import Judge
from small_arm import write_arm


@pytest.fixture(scope="package")
def arm(tmp_path_factory):
    return write_arm(tmp_path_factory.mktemp("arm"))


@pytest.fixture(scope="package")
def robot(arm):
    return arm.load()


@pytest.fixture(scope="package")
def judge(arm, robot):
    return Judge(arm, robot.joint_names)
