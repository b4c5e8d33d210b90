/* A tree's inverse dynamics and mass matrix, by loops over its bodies. */

typedef struct {
  double rotation[3][3], translation[3], mass, centre[3], inertia[3][3];
} BodyNumbers;

typedef struct {
  int parent, kind, first_position, first_freedom, last_freedom;
} BodyLayout;

/* `previous` is the next freedom on the way to the root, or -1. */
typedef struct {
  int body, axis, is_linear, column, previous;
} FreedomLayout;

/* A `Skeleton`, whose numbers are in `fixed` from `first_number` on. Row i of the factor of the
   mass matrix has entries in the falling `columns` from `row_starts[i]` on, the diagonal first. */
typedef struct {
  int bodies, freedoms, size, first_number;
  const BodyLayout *body;
  const FreedomLayout *freedom;
  const int *row_starts, *columns;
} Tree;

/* What is `carried` is summed over the body and all those beyond it. */
typedef struct {
  vec axes[3][3], origin[3];
  Spatial velocity, acceleration, momentum, carried_force;
  Inertia inertia, carried_inertia;
} Body;

/* Of `mass`, only the lower triangle is used. */
typedef struct {
  const Tree *tree;
  const double *factors;
  /* The world comes first, so that it is body -1. */
  Body world_and_bodies[1 + MOST_BODIES];
  Spatial axis[MOST_FREEDOMS], inertia_times_axis[MOST_FREEDOMS];
  vec mass[MOST_SIZE][MOST_SIZE];
} Motion;

#define BODY(motion, b) (&(motion)->world_and_bodies[1 + (b)])
#define EACH_FREEDOM(k, layout) for (int k = (layout).first_freedom; k <= (layout).last_freedom; k++)
/* `j` points at each column of row i in turn. */
#define EACH_ENTRY_FROM(j, tree, i, first)                          \
  for (const int *j = (tree)->columns + (tree)->row_starts[i] + (first), \
                 *j##_end = (tree)->columns + (tree)->row_starts[(i) + 1]; j < j##_end; j++)
#define EACH_ENTRY(j, tree, i) EACH_ENTRY_FROM(j, tree, i, 0)
#define EACH_BELOW_DIAGONAL(j, tree, i) EACH_ENTRY_FROM(j, tree, i, 1)

LARGE void turn_by_quaternion(vec axes[3][3], const vec *quaternion) {
  const vec w = quaternion[0], *v = quaternion + 1, scale = 2.0 / (w * w + dot3(v, v));
  vec turned[3][3];
  for (int k = 0; k < 3; k++) {
    const int i = (k + 1) % 3, j = (k + 2) % 3;
    const vec own = 1.0 - scale * (v[i] * v[i] + v[j] * v[j]);
    const vec next = scale * (v[k] * v[i] + w * v[j]), last = scale * (v[k] * v[j] - w * v[i]);
    THREE(c) turned[k][c] = own * axes[k][c] + next * axes[i][c] + last * axes[j][c];
  }
  memcpy(axes, turned, sizeof turned);
}

INLINE void place(Body *body, const Body *parent, const BodyNumbers *n, int kind, const vec *position) {
  vec(*axes)[3] = body->axes;
  THREE(c) {
    const vec x = parent->axes[0][c], y = parent->axes[1][c], z = parent->axes[2][c];
    THREE(k) axes[k][c] = x * n->rotation[0][k] + y * n->rotation[1][k] + z * n->rotation[2][k];
    body->origin[c] =
        parent->origin[c] + x * n->translation[0] + y * n->translation[1] + z * n->translation[2];
  }
  if (kind == BALL) turn_by_quaternion(axes, position);
  if (kind == SLIDE) THREE(c) body->origin[c] += *position * axes[2][c];
  if (kind != HINGE) return;
  const Angle angle = lane_angle(*position);
  THREE(c) {
    const vec x = axes[0][c], y = axes[1][c];
    axes[0][c] = angle.cos * x + angle.sin * y;
    axes[1][c] = angle.cos * y - angle.sin * x;
  }
}

INLINE void place_inertia(Body *body, const BodyNumbers *n) {
  Inertia *inertia = &body->inertia;
  vec centre[3], turned[3][3];
  THREE(c) {
    const vec x = body->axes[0][c], y = body->axes[1][c], z = body->axes[2][c];
    centre[c] = body->origin[c] + x * n->centre[0] + y * n->centre[1] + z * n->centre[2];
    THREE(k) turned[c][k] = x * n->inertia[0][k] + y * n->inertia[1][k] + z * n->inertia[2][k];
  }
  inertia->mass = splat(n->mass);
  THREE(i) inertia->moment[i] = n->mass * centre[i];
  const vec squared = dot3(inertia->moment, centre);
  THREE(i) THREE(j) if (j <= i) {
    vec entry = (i == j ? squared : splat(0.0)) - inertia->moment[i] * centre[j];
    THREE(k) entry += turned[i][k] * body->axes[k][j];
    inertia->rotational[i][j] = inertia->rotational[j][i] = entry;
  }
  body->carried_inertia = *inertia;
}

INLINE void place_axis(Spatial *axis, const Body *body, FreedomLayout freedom) {
  const vec *direction = body->axes[freedom.axis];
  THREE(c) {
    axis->angular[c] = freedom.is_linear ? splat(0.0) : direction[c];
    axis->linear[c] = freedom.is_linear ? direction[c] : cross_entry(body->origin, direction, c);
  }
}

/* Gravity acts as an upward acceleration of the world. */
INLINE void place_world(Body *world, const double *gravity) {
  memset(world, 0, sizeof *world);
  THREE(c) world->axes[c][c] = splat(1.0), world->acceleration.linear[c] = splat(-gravity[c]);
}

LARGE void place_bodies(Motion *m, const Tree *tree, const double *fixed, const vec *positions) {
  const double *gravity = fixed + tree->first_number;
  const BodyNumbers *numbers = (const BodyNumbers *)(gravity + 3);
  m->tree = tree, m->factors = (const double *)(numbers + tree->bodies);
  place_world(BODY(m, -1), gravity);
  for (int b = 0; b < tree->bodies; b++) {
    const BodyLayout layout = tree->body[b];
    Body *body = BODY(m, b);
    place(body, BODY(m, layout.parent), numbers + b, layout.kind, positions + layout.first_position);
    place_inertia(body, numbers + b);
    EACH_FREEDOM(k, layout) place_axis(m->axis + k, body, tree->freedom[k]);
  }
  for (int b = tree->bodies - 1; b >= 0; b--)
    add_inertia(&BODY(m, tree->body[b].parent)->carried_inertia, &BODY(m, b)->carried_inertia);
}

/* Adds what the joint of body b contributes at the `rates`. */
INLINE void add_joint_motion(Spatial *sum, const Motion *m, int b, const vec *rates) {
  EACH_FREEDOM(k, m->tree->body[b])
    add_scaled(sum, m->axis + k, m->factors[k] * rates[m->tree->freedom[k].column]);
}

/* The recursion of Newton and Euler. Without `accelerations`, they are zero. */
LARGE void move_bodies(Motion *m, const vec *velocities, const vec *accelerations) {
  const Tree *tree = m->tree;
  for (int b = 0; b < tree->bodies; b++) {
    Body *body = BODY(m, b);
    const Body *parent = BODY(m, tree->body[b].parent);
    body->velocity = parent->velocity, body->acceleration = parent->acceleration;
    add_joint_motion(&body->velocity, m, b, velocities);
    add_motion_cross(&body->acceleration, &parent->velocity, &body->velocity);
    if (accelerations) add_joint_motion(&body->acceleration, m, b, accelerations);
    clear(&body->momentum), clear(&body->carried_force);
    add_momentum(&body->momentum, &body->inertia, &body->velocity);
    add_momentum(&body->carried_force, &body->inertia, &body->acceleration);
    add_force_cross(&body->carried_force, &body->velocity, &body->momentum);
  }
  for (int b = tree->bodies - 1; b >= 0; b--)
    add(&BODY(m, tree->body[b].parent)->carried_force, &BODY(m, b)->carried_force);
}

/* Takes from `force` what the joints need for the motion of `move_bodies`. */
INLINE void subtract_joint_forces(const Motion *m, vec *force) {
  for (int k = 0; k < m->tree->freedoms; k++) {
    const FreedomLayout freedom = m->tree->freedom[k];
    force[freedom.column] -=
        m->factors[k] * power(&BODY(m, freedom.body)->carried_force, m->axis + k);
  }
}

/* By the method of composite rigid bodies. */
LARGE void fill_mass_matrix(Motion *m) {
  const Tree *tree = m->tree;
  for (int i = 0; i < tree->size; i++) EACH_ENTRY(j, tree, i) m->mass[i][*j] = splat(0.0);
  for (int k = 0; k < tree->freedoms; k++) {
    const int i = tree->freedom[k].column;
    Spatial *force = m->inertia_times_axis + k;
    clear(force);
    add_momentum(force, &BODY(m, tree->freedom[k].body)->carried_inertia, m->axis + k);
    for (int l = k; l >= 0; l = tree->freedom[l].previous) {
      const int j = tree->freedom[l].column;
      /* A mimic joint beyond its leader adds both of the symmetric entries to the diagonal. */
      const double factor = m->factors[k] * m->factors[l] * (i == j && k != l ? 2 : 1);
      m->mass[i > j ? i : j][i > j ? j : i] += factor * power(force, m->axis + l);
    }
  }
}

/* In place, mass = L' D L with 1 / D on the diagonal. Leaves go first, so a tree fills nothing in. */
LARGE void factorise_mass_matrix(Motion *m) {
  const Tree *tree = m->tree;
  for (int k = tree->size - 1; k >= 0; k--) {
    vec *row = m->mass[k];
    row[k] = 1.0 / row[k];
    EACH_BELOW_DIAGONAL(i, tree, k) {
      const vec ratio = row[*i] * row[k];
      vec *restrict earlier = m->mass[*i];
      for (const int *j = i; j < i_end; j++) earlier[*j] -= ratio * row[*j];
      row[*i] = ratio;
    }
  }
}

#define EACH_COLUMN(c, columns) _Pragma("GCC unroll 8") for (int c = 0; c < (columns); c++)

/* Divides by the mass matrix a few `columns` of a matrix whose rows are `stride` apart. */
INLINE void solve_columns(const Motion *m, vec *x, int64_t stride, int columns) {
  const Tree *tree = m->tree;
  vec own[8];
  for (int i = tree->size - 1; i >= 0; i--) {
    EACH_COLUMN(c, columns) own[c] = x[i * stride + c];
    EACH_BELOW_DIAGONAL(j, tree, i) {
      vec *other = x + *j * stride, factor = m->mass[i][*j];
      EACH_COLUMN(c, columns) other[c] -= factor * own[c];
    }
  }
  for (int i = 0; i < tree->size; i++) {
    EACH_COLUMN(c, columns) own[c] = x[i * stride + c] * m->mass[i][i];
    EACH_BELOW_DIAGONAL(j, tree, i) {
      const vec *other = x + *j * stride, factor = m->mass[i][*j];
      EACH_COLUMN(c, columns) own[c] -= factor * other[c];
    }
    EACH_COLUMN(c, columns) x[i * stride + c] = own[c];
  }
}

LARGE void divide_by_mass(const Motion *m, vec *force) { solve_columns(m, force, 1, 1); }
