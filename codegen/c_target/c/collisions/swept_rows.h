/* The routines of a block whose rows are the nearest pairs of a step. See routines/near_pairs.py
   and collisions/swept_rows.py. A row with no pair in any lane costs next to nothing. */

typedef void PairRoutine(const vec *y, const vec *record, vec *result);

/* See `Kind` and `Slot`. */
typedef struct {
  double share, reach, is_scene;
} Slot;

typedef struct {
  const SphereModel *model;
  const double (*spheres)[SPHERE_SIZE], *levers;
  const Slot *slots;
  PairRoutine *value, *gradient, *hessian, *motion;
  int variables, width, poses, capacity;
} SweptRows;

/* The features are the variables, the margin, and then the pairs. */
#define MARGIN(rows, y) (y)[(rows)->variables]
#define FIRST(rows, y) ((y) + (rows)->variables + 1)
#define SECOND(rows, y) (FIRST(rows, y) + (rows)->width)
#define FEATURES(rows) ((rows)->variables + 1 + 2 * (rows)->width)

/* The rows from `first` on that have the same point and kind. */
static int list_length(const SweptRows *rows, int first) {
  int end = first;
  while (end < rows->width && !memcmp(rows->slots + end, rows->slots + first, sizeof(Slot))) end++;
  return end - first;
}

/* `scene` holds the count of the obstacles, and then their table. */
static void find_pairs(const SweptRows *rows, const double *scene, vec *y) {
  const int64_t count = scene[0] > 0 ? fmin(scene[0], rows->capacity) : 0;
  vec motion[2 * rows->poses], gaps[rows->width];
  const Posture posture = {motion, motion + rows->poses};
  for (int row = 0, length; row < rows->width; row += length) {
    const Slot slot = rows->slots[row];
    const vec share = splat(slot.share);
    length = list_length(rows, row);
    const Nearest nearest = {length, gaps, FIRST(rows, y) + row, SECOND(rows, y) + row};
    if (row == 0 || slot.share != rows->slots[row - 1].share) rows->motion(y, &share, motion);
    if (slot.is_scene)
      search_scene(rows->model, posture, (const Obstacle *)(scene + 1), count, MARGIN(rows, y),
                   slot.reach, nearest);
    else search_self(rows->model, posture, slot.reach, nearest);
  }
}

INLINE void copy_to_lane(vec *to, int lane, const double *from, int count) {
  for (int i = 0; i < count; i++) to[i][lane] = from[i];
}

/* See `SweptRows.records`. Returns whether any lane has a pair; if not, `record` is left alone. */
static int read_record(const SweptRows *rows, const vec *y, const double *scene, int row,
                       vec *record) {
  static const double no_sphere[SPHERE_SIZE] = {WORLD};
  static const Obstacle point = {.axes = {{1, 0, 0}, {0, 1, 0}, {0, 0, 1}}};
  const vec first = FIRST(rows, y)[row], second = SECOND(rows, y)[row];
  const mask is_found = first != NO_PAIR;
  if (!any_lane(is_found)) return 0;
  const Slot slot = rows->slots[row];
  EACH_LANE {
    const double *own = no_sphere, *other = no_sphere;
    const Obstacle *obstacle = &point;
    if (is_found[lane]) {
      own = rows->spheres[(int)first[lane]];
      if (slot.is_scene) obstacle = (const Obstacle *)(scene + 1) + (int)second[lane];
      else other = rows->spheres[(int)second[lane]];
    }
    copy_to_lane(record, lane, own, SPHERE_SIZE);
    copy_to_lane(record + SPHERE_SIZE, lane, other, SPHERE_SIZE);
    copy_to_lane(record + 2 * SPHERE_SIZE, lane, (const double *)obstacle,
                 PAIR_SIZE - 2 * SPHERE_SIZE);
  }
  vec *rest = record + PAIR_SIZE;
  rest[0] = splat(slot.share);
  rest[1] = splat(slot.reach);
  rest[2] = splat(slot.is_scene);
  rest[3] = truth(is_found);
  return 1;
}

static void pair_rows(const SweptRows *rows, const vec *y, const double *scene, vec *values) {
  vec record[RECORD_SIZE];
  for (int row = 0; row < rows->width; row++) {
    if (read_record(rows, y, scene, row, record)) rows->value(y, record, values + row);
    else values[row] = splat(rows->slots[row].reach / 4 - rows->slots[row].reach);
  }
}

static void pair_sums(const SweptRows *rows, const vec *y, const double *scene, const vec *slope,
                      const vec *stiffness, const vec *bending, vec *gradient, vec *hessian) {
  const int size = rows->variables, entries = size * (size + 1) / 2;
  vec record[RECORD_SIZE], own[size], bend[entries];
  memset(gradient, 0, FEATURES(rows) * sizeof(vec));
  memset(hessian, 0, entries * sizeof(vec));
  for (int row = 0; row < rows->width; row++) {
    if (!read_record(rows, y, scene, row, record)) continue;
    rows->gradient(y, record, own);
    for (int j = 0, k = 0; j < size; j++) {
      gradient[j] += slope[row] * own[j];
      const vec column = stiffness[row] * own[j];
      for (int i = j; i < size; i++) hessian[k++] += column * own[i];
    }
    if (!any_lane(bending[row] != 0.0)) continue;
    rows->hessian(y, record, bend);
    for (int k = 0; k < entries; k++) hessian[k] += bending[row] * bend[k];
  }
}

static void pair_forward(const SweptRows *rows, const vec *y, const double *scene, const vec *step,
                         vec *change, vec *reach) {
  vec record[RECORD_SIZE], own[rows->variables], typical = splat(0.0);
  for (int j = 0; j < rows->variables; j++) typical += rows->levers[j] * step[j];
  for (int row = 0; row < rows->width; row++) {
    change[row] = splat(0.0);
    reach[row] = typical;
    if (!read_record(rows, y, scene, row, record)) continue;
    rows->gradient(y, record, own);
    for (int j = 0; j < rows->variables; j++) change[row] += own[j] * step[j];
  }
}

static void pair_reverse(const SweptRows *rows, const vec *y, const double *scene,
                         const vec *weights, vec *gradient) {
  vec record[RECORD_SIZE], own[rows->variables];
  memset(gradient, 0, FEATURES(rows) * sizeof(vec));
  for (int row = 0; row < rows->width; row++) {
    if (!read_record(rows, y, scene, row, record)) continue;
    rows->gradient(y, record, own);
    for (int j = 0; j < rows->variables; j++) gradient[j] += weights[row] * own[j];
  }
}
