/* What `NativeChecker` calls. Postures are rows of NQ numbers, and neighbours share a vector. */

typedef struct {
  const Obstacle *obstacles;
  int64_t count;
  double margin;
} Scene;

/* `lists` has the shape (3, postures, count), for the fields of `Nearest`. Without a scene the
   pairs are the robot's own. */
void svddp_nearest(const Scene *scene, const double *postures, int64_t total, int64_t count,
                   double reach, double *lists) {
  vec q[NQ], poses[POSES], fields[3][count];
  const Nearest nearest = {count, fields[0], fields[1], fields[2]};
  const Posture posture = {poses, 0};
  for (int64_t first = 0; first < total; first += LANES) {
    const int used = total - first < LANES ? total - first : LANES;
    for (int i = 0; i < NQ; i++) EACH_LANE q[i][lane] = postures[(first + lane % used) * NQ + i];
    body_poses(q, poses);
    if (scene)
      search_scene(&robot_model, posture, scene->obstacles, scene->count, splat(scene->margin),
                   reach, nearest);
    else search_self(&robot_model, posture, reach, nearest);
    for (int field = 0; field < 3; field++)
      for (int lane = 0; lane < used; lane++)
        for (int k = 0; k < count; k++)
          lists[(field * total + first + lane) * count + k] = fields[field][k][lane];
  }
}

static mask collides(const Scene *scene, const vec *q) {
  vec poses[POSES], gap, first, second;
  const Nearest nearest = {1, &gap, &first, &second};
  const Posture posture = {poses, 0};
  body_poses(q, poses);
  search_scene(&robot_model, posture, scene->obstacles, scene->count, splat(scene->margin), 0.0,
               nearest);
  const mask in_scene = gap < 0.0;
  if (in_scene[0]) return in_scene;
  search_self(&robot_model, posture, 0.0, nearest);
  return in_scene | (gap < 0.0);
}

/* How many points that part a segment into `pieces` are clear, before the first that is not. */
static double clear_pieces(const Scene *scene, const double *from, const double *to,
                           double pieces) {
  vec q[NQ], point;
  EACH_LANE point[lane] = lane + 1;
  for (; point[0] <= pieces; point += LANES) {
    const vec share = smaller(point / pieces, splat(1.0));
    for (int i = 0; i < NQ; i++) q[i] = from[i] + share * (to[i] - from[i]);
    const mask blocked = collides(scene, q);
    if (any_lane(blocked)) EACH_LANE if (blocked[lane]) return point[lane] - 1;
  }
  return pieces;
}

void svddp_clear_pieces(const Scene *scene, const double *from, const double *to,
                        const double *pieces, int64_t segments, double *clear) {
  for (int64_t i = 0; i < segments; i++)
    clear[i] = clear_pieces(scene, from + i * NQ, to + i * NQ, pieces[i]);
}
