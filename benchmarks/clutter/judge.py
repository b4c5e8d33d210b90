"""Judging a path with Pinocchio and Coal, from the robot's own files. It shares no code with us."""

from itertools import pairwise

import coal
import numpy as np
import pinocchio

# In radians: between two samples of a path, and between its ends and those that were asked for.
SPACING, MAX_MISS = 0.02, 1e-3
# In metres.
MAX_DEPTH = 1e-3


class Judge:
    """Postures hold one entry for each of `joint_names`."""

    def __init__(self, arm, joint_names):
        self._model = pinocchio.buildModelFromUrdf(str(arm.urdf))
        self._tool = arm.tool
        self._data = self._model.createData()
        self._resting = pinocchio.neutral(self._model)
        self._robot = _geometry(arm, self._model)
        for name, position in (arm.locked or {}).items():
            self._resting[self._joint(name).idx_q] = position
        joints = [self._joint(name) for name in joint_names]
        self._places = np.array([joint.idx_q for joint in joints])
        # Pinocchio holds a joint without limits as a cosine and a sine.
        self._endless = np.array([joint.nq == 2 for joint in joints])
        self.lower = np.where(self._endless, -np.inf, self._model.lowerPositionLimit[self._places])
        self.upper = np.where(self._endless, np.inf, self._model.upperPositionLimit[self._places])

    def collider(self, obstacles, depth=0.0):
        """A function of a posture: whether anything overlaps by more than `depth`."""
        geometry = self._robot.copy()
        parts = enumerate(geometry.geometryObjects)
        moving = [i for i, part in parts if part.parentJoint]
        for number, obstacle in enumerate(obstacles):
            placement = pinocchio.SE3(obstacle.pose)
            solid = _solid(obstacle)
            added = pinocchio.GeometryObject(f"obstacle {number}", 0, 0, placement, solid)
            index = geometry.addGeometryObject(added)
            for part in moving:
                geometry.addCollisionPair(pinocchio.CollisionPair(part, index))
        placed = geometry.createData()
        for request in placed.collisionRequests:
            request.security_margin = -depth
        model, data = self._model, self._data
        return lambda q: pinocchio.computeCollisions(
            model, data, geometry, placed, self._configuration(q), True
        )

    def is_valid(self, case):
        """Whether its start and its goal are clear."""
        return not any(map(self.collider(case.obstacles), (case.start, case.goal)))

    def tool_pose(self, q):
        pinocchio.framesForwardKinematics(self._model, self._data, self._configuration(q))
        return self._data.oMf[self._model.getFrameId(self._tool)].homogeneous

    def fault(self, case, path, pose_goal=False, depth=MAX_DEPTH):
        """What is wrong with the straight segments between these postures, or None."""
        if not np.isfinite(path).all():
            return "is not finite"
        end = self.tool_pose if pose_goal else np.asarray
        misses = path[0] - case.start, end(path[-1]) - end(case.goal)
        if max(np.abs(miss).max() for miss in misses) > MAX_MISS:
            return "misses the start or the goal"
        if (path < self.lower - MAX_MISS).any() or (path > self.upper + MAX_MISS).any():
            return "leaves the joint limits"
        if any(map(self.collider(case.obstacles, depth), samples(path))):
            return "collides"
        return None

    def _joint(self, name):
        return self._model.joints[self._model.getJointId(name)]

    def _configuration(self, q):
        full = self._resting.copy()
        full[self._places] = q
        if self._endless.any():
            places = self._places[self._endless]
            angles = np.asarray(q)[self._endless]
            full[places] = np.cos(angles)
            full[places + 1] = np.sin(angles)
        return full


def samples(path):
    yield path[0]
    for origin, target in pairwise(path):
        count = int(np.linalg.norm(target - origin) / SPACING) + 1
        yield from np.linspace(origin, target, count + 1)[1:]


def _geometry(arm, model):
    """With the pairs that must stay apart. Meshes are looked for above the URDF."""
    folders = [str(folder) for folder in arm.urdf.parents]
    geometry = pinocchio.buildGeomFromUrdf(
        model, str(arm.urdf), pinocchio.COLLISION, package_dirs=folders
    )
    geometry.addAllCollisionPairs()
    if arm.srdf:
        pinocchio.removeCollisionPairs(model, geometry, str(arm.srdf))
    links = [model.frames[part.parentFrame].name for part in geometry.geometryObjects]
    touching = set(map(frozenset, arm.always_touching))
    for first, second in [(pair.first, pair.second) for pair in geometry.collisionPairs]:
        if frozenset((links[first], links[second])) in touching:
            geometry.removeCollisionPair(pinocchio.CollisionPair(first, second))
    return geometry


def _solid(obstacle):
    if obstacle.kind == "cylinder":
        height, radius = obstacle.dimensions
        return coal.Cylinder(radius, height)
    return {"box": coal.Box, "sphere": coal.Sphere}[obstacle.kind](*obstacle.dimensions)
