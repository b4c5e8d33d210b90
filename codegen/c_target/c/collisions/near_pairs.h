/* The pairs of least gap between a robot's spheres and a scene, and among those spheres, with one
   posture in each lane. It finds what `Search` in collisions/pairs.py does, but opens a ball only
   if a pair inside it could enter some lane's list. */

/* See `Ball` in geometry/ball_tree.py. `pose` is where its body's pose starts. */
typedef struct {
  double centre[3], radius;
  int pose, span, sphere;
} Ball;

/* Each link is the first of its balls. The links that move come first. */
typedef struct {
  const Ball *balls;
  const int *links, *link_pairs;
  int moving_links, link_pair_count;
} SphereModel;

/* A row of geometry/scene.py. */
typedef struct {
  double centre[3], axes[3][3], half_sizes[3], is_round, growth;
} Obstacle;

/* `changes` holds how the poses change between two checks, or is null. */
typedef struct {
  const vec *poses, *changes;
} Posture;

typedef struct {
  int count;
  vec *gaps, *first, *second;
} Nearest;

typedef struct {
  vec x, y, z;
} Point;

INLINE Point placed(const vec *poses, const Ball *ball) {
  const vec *p = poses + ball->pose;
  const double x = ball->centre[0], y = ball->centre[1], z = ball->centre[2];
  return (Point){p[9] + p[0] * x + p[3] * y + p[6] * z, p[10] + p[1] * x + p[4] * y + p[7] * z,
                 p[11] + p[2] * x + p[5] * y + p[8] * z};
}

INLINE Point minus(Point a, Point b) { return (Point){a.x - b.x, a.y - b.y, a.z - b.z}; }
INLINE vec squared(Point a) { return a.x * a.x + a.y * a.y + a.z * a.z; }

INLINE Point move_of(Posture posture, const Ball *ball) {
  return posture.changes ? placed(posture.changes, ball) : (Point){0};
}

INLINE vec swept_radius(vec radius, Point move) {
  return lane_sqrt(radius * radius + SWEPT_SHARE * squared(move));
}

/* The most that moving adds to the radius of a sphere inside the ball. */
INLINE vec most_swelling(Posture posture, const Ball *ball) {
  if (!posture.changes) return splat(0.0);
  vec rotation = splat(0.0);
  for (int i = 0; i < 9; i++)
    rotation += posture.changes[ball->pose + i] * posture.changes[ball->pose + i];
  return lane_sqrt(SWEPT_SHARE * squared(move_of(posture, ball))) +
         lane_sqrt(SWEPT_SHARE * rotation) * ball->radius;
}

INLINE void clear_list(Nearest nearest, double reach) {
  for (int k = 0; k < nearest.count; k++) {
    nearest.gaps[k] = splat(reach);
    nearest.first[k] = nearest.second[k] = splat(NO_PAIR);
  }
}

INLINE void exchange(mask where, vec *a, vec *b) {
  const vec old = *a;
  *a = choose(where, *b, old);
  *b = choose(where, old, *b);
}

INLINE void insert(Nearest nearest, vec gap, int first_index, int second_index) {
  vec first = splat(first_index), second = splat(second_index);
  mask shifts = {0};
  for (int k = 0; k < nearest.count; k++) {
    shifts |= gap < nearest.gaps[k];
    exchange(shifts, &gap, nearest.gaps + k);
    exchange(shifts, &first, nearest.first + k);
    exchange(shifts, &second, nearest.second + k);
  }
}

/* Whether the gap of something this far away, squared, and with this radius could be listed. */
INLINE int may_enter(Nearest nearest, vec distance_squared, vec radius) {
  const vec limit = larger(nearest.gaps[nearest.count - 1] + radius, splat(0.0));
  return any_lane(distance_squared <= limit * limit);
}

INLINE vec along(const double *axis, Point a) {
  return axis[0] * a.x + axis[1] * a.y + axis[2] * a.z;
}

/* How far the point lies beyond each pair of the obstacle's faces. */
INLINE Point excess(const Obstacle *obstacle, Point point) {
  const double *centre = obstacle->centre, *half = obstacle->half_sizes;
  const Point offset = {point.x - centre[0], point.y - centre[1], point.z - centre[2]};
  const vec x = along(obstacle->axes[0], offset), y = along(obstacle->axes[1], offset);
  const vec first = obstacle->is_round > 0 ? lane_sqrt(x * x + y * y) : lane_abs(x);
  return (Point){first - half[0], lane_abs(y) - half[1],
                 lane_abs(along(obstacle->axes[2], offset)) - half[2]};
}

INLINE vec outside_squared(Point e) {
  const vec zero = splat(0.0);
  return squared((Point){larger(e.x, zero), larger(e.y, zero), larger(e.z, zero)});
}

LARGE void open_link(const Ball *link, Posture posture, const Obstacle *obstacle, int index,
                     vec margin, vec swelling, Nearest nearest) {
  for (const Ball *ball = link; ball < link + link->span;) {
    const Point e = excess(obstacle, placed(posture.poses, ball));
    const vec outside = outside_squared(e), radius = ball->radius + obstacle->growth + margin;
    const int is_near = may_enter(nearest, outside, lane_abs(radius) + swelling);
    if (is_near && ball->span == 1) {
      const vec inside = smaller(larger(e.x, larger(e.y, e.z)), splat(0.0));
      const vec gap = lane_sqrt(outside) + inside - swept_radius(radius, move_of(posture, ball));
      insert(nearest, gap, ball->sphere, index);
    }
    ball += is_near ? 1 : ball->span;
  }
}

LARGE void search_scene(const SphereModel *model, Posture posture, const Obstacle *obstacles,
                        int64_t count, vec margin, double reach, Nearest nearest) {
  clear_list(nearest, reach);
  /* The last links are most often the nearest, and a short list spares the others. */
  for (int i = model->moving_links - 1; i >= 0; i--) {
    const Ball *link = model->balls + model->links[i];
    const Point centre = placed(posture.poses, link);
    const vec swelling = most_swelling(posture, link);
    const vec radius = link->radius + lane_abs(margin) + swelling;
    for (int j = 0; j < count; j++) {
      const Obstacle *obstacle = obstacles + j;
      if (may_enter(nearest, outside_squared(excess(obstacle, centre)), radius + obstacle->growth))
        open_link(link, posture, obstacle, j, margin, swelling, nearest);
    }
  }
}

/* The larger of the two balls is opened first. */
LARGE void open_pair(const Ball *a, const Ball *b, Posture posture, vec swelling, Nearest nearest) {
  const vec apart = squared(minus(placed(posture.poses, a), placed(posture.poses, b)));
  const vec radius = splat(a->radius + b->radius);
  if (!may_enter(nearest, apart, radius + swelling)) return;
  if (a->span == 1 && b->span == 1) {
    const Point move = minus(move_of(posture, a), move_of(posture, b));
    insert(nearest, lane_sqrt(apart) - swept_radius(radius, move), a->sphere, b->sphere);
  } else if (b->span == 1 || (a->span > 1 && a->radius > b->radius)) {
    for (const Ball *inner = a + 1; inner < a + a->span; inner += inner->span)
      open_pair(inner, b, posture, swelling, nearest);
  } else {
    for (const Ball *inner = b + 1; inner < b + b->span; inner += inner->span)
      open_pair(a, inner, posture, swelling, nearest);
  }
}

LARGE void search_self(const SphereModel *model, Posture posture, double reach, Nearest nearest) {
  clear_list(nearest, reach);
  for (int i = 0; i < model->link_pair_count; i++) {
    const Ball *a = model->balls + model->links[model->link_pairs[2 * i]];
    const Ball *b = model->balls + model->links[model->link_pairs[2 * i + 1]];
    open_pair(a, b, posture, most_swelling(posture, a) + most_swelling(posture, b), nearest);
  }
}
