"""Cases that are made here: the same scene in more pieces, and random clutter round any arm."""

import numpy as np
from scipy.spatial.transform import Rotation

from clutter.cases import Case, Obstacle


def sliced(case, pieces):
    """Each box and cylinder cut into slices, so that the free space stays as it is."""
    return case._replace(obstacles=tuple(s for o in case.obstacles for s in _slices(o, pieces)))


def _slices(obstacle, pieces):
    if obstacle.kind == "sphere":
        return [obstacle] * pieces
    cut = int(np.argmax(obstacle.dimensions)) if obstacle.kind == "box" else 0
    axis = cut if obstacle.kind == "box" else 2
    dimensions = list(obstacle.dimensions)
    dimensions[cut] /= pieces
    poses = np.tile(obstacle.pose, (pieces, 1, 1))
    places = (np.arange(pieces) - (pieces - 1) / 2) * dimensions[cut]
    poses[:, :3, 3] += places[:, None] * obstacle.pose[:3, axis]
    return [Obstacle(obstacle.kind, tuple(dimensions), pose) for pose in poses]


def random_case(judge, seed, obstacles=12, room=0.0):
    """Plates, rods and balls where the tool can be, and two postures `room` metres clear of them.

    The straight line between the two is blocked. Nothing shows that there is a way round.
    """
    random = np.random.default_rng(seed)
    limits = np.clip([judge.lower, judge.upper], -np.pi, np.pi)
    is_tight = judge.collider((), -room)
    found = []
    while len(found) < obstacles:
        start, goal = random.uniform(*limits, (2, len(judge.lower)))
        if is_tight(start) or is_tight(goal):
            continue
        postures = [(start + goal) / 2, *random.uniform(*limits, (3 * obstacles, len(start)))]
        drawn = [_random_obstacle(random, judge.tool_pose(q)[:3, 3]) for q in postures]
        apart = [not any(map(judge.collider([o], -room), (start, goal))) for o in drawn]
        found = [o for o, is_apart in zip(drawn, apart, strict=True) if is_apart and apart[0]]
    return Case(name=f"random/{seed}", start=start, goal=goal, obstacles=tuple(found[:obstacles]))


def _random_obstacle(random, centre):
    pose = np.eye(4)
    size = random.uniform(0.1, 0.4)
    pose[:3, :3] = Rotation.random(random_state=random).as_matrix()
    pose[:3, 3] = centre
    choices = [("box", (size, 0.3, 0.005)), ("cylinder", (2 * size, 0.01)), ("sphere", (size / 4,))]
    return Obstacle(*choices[random.integers(len(choices))], pose)
