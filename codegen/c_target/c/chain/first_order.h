/* The first derivatives of inverse dynamics, in closed form: see docs/large-robots.md. */

enum { BY_POSITION, BY_VELOCITY, BY_ACCELERATION, VARIABLE_KINDS };

/* What one variable of a joint does to the bodies beyond it, as seen from those bodies. Each one's
   velocity v changes by `velocity`, and its acceleration by `acceleration + velocity x v`. The force
   that they need together changes by `force`, as seen from the world. */
typedef struct {
  Spatial velocity, acceleration, force;
} Variation;

/* Sums over a body and all those beyond it. */
typedef struct {
  Spatial momentum;
  Inertia inertia_rate;
} Carried;

/* partials[kind][j][i] is the derivative of force i by the position or the velocity j. */
typedef struct {
  Carried carried[MOST_BODIES];
  Variation variation[MOST_FREEDOMS][VARIABLE_KINDS];
  vec partials[BY_ACCELERATION][MOST_SIZE][MOST_SIZE];
} FirstOrder;

INLINE void sum_momenta(const Motion *m, Carried *carried) {
  for (int b = 0; b < m->tree->bodies; b++) {
    carried[b].momentum = BODY(m, b)->momentum;
    set_inertia_rate(&carried[b].inertia_rate, &BODY(m, b)->inertia, &BODY(m, b)->velocity);
  }
  for (int b = m->tree->bodies - 1; b >= 0; b--) {
    const int parent = m->tree->body[b].parent;
    if (parent < 0) continue;
    add(&carried[parent].momentum, &carried[b].momentum);
    add_inertia(&carried[parent].inertia_rate, &carried[b].inertia_rate);
  }
}

/* sum += C' motion, where C gives the change of the carried force with a change of velocity. */
LARGE void add_transposed_coriolis(Spatial *sum, const Carried *carried, const Spatial *motion) {
  Spatial turning;
  clear(&turning);
  add_force_cross(&turning, motion, &carried->momentum);
  subtract(sum, &turning);
  add_momentum(sum, &carried->inertia_rate, motion);
}

INLINE void vary_freedom(const Motion *m, FirstOrder *first, int k) {
  const int b = m->tree->freedom[k].body;
  const Body *body = BODY(m, b), *parent = BODY(m, m->tree->body[b].parent);
  const Spatial *axis = m->axis + k;
  Variation *position = first->variation[k] + BY_POSITION;
  Variation *velocity = first->variation[k] + BY_VELOCITY;
  clear(&position->velocity), clear(&position->acceleration);
  add_motion_cross(&position->velocity, &parent->velocity, axis);
  add_motion_cross(&position->acceleration, &parent->acceleration, axis);
  add_motion_cross(&position->acceleration, &parent->velocity, &position->velocity);
  velocity->velocity = *axis, velocity->acceleration = position->velocity;
  add_motion_cross(&velocity->acceleration, &body->velocity, axis);
  for (Variation *v = position; v <= velocity; v++) {
    clear(&v->force);
    add_momentum(&v->force, &body->carried_inertia, &v->acceleration);
    add_momentum(&v->force, &first->carried[b].inertia_rate, &v->velocity);
    add_force_cross(&v->force, &v->velocity, &first->carried[b].momentum);
  }
  add_force_cross(&position->force, axis, &body->carried_force);
}

/* The entries that pair freedom k with each freedom of its own joint, or nearer the root. */
INLINE void add_partials(const Motion *m, FirstOrder *first, int k) {
  const Tree *tree = m->tree;
  const int b = tree->freedom[k].body, i = tree->freedom[k].column;
  Spatial coriolis;
  clear(&coriolis);
  add_transposed_coriolis(&coriolis, first->carried + b, m->axis + k);
  for (int l = tree->body[b].last_freedom; l >= 0; l = tree->freedom[l].previous) {
    const int j = tree->freedom[l].column;
    const double factor = m->factors[k] * m->factors[l];
    for (int kind = BY_POSITION; kind <= BY_VELOCITY; kind++) {
      const Variation *inner = first->variation[l] + kind, *outer = first->variation[k] + kind;
      first->partials[kind][j][i] +=
          factor * (power(m->inertia_times_axis + k, &inner->acceleration) +
                    power(&coriolis, &inner->velocity));
      if (tree->freedom[l].body != b)
        first->partials[kind][i][j] += factor * power(&outer->force, m->axis + l);
    }
  }
}

/* After `move_bodies` at the true accelerations. */
LARGE void differentiate_bodies(const Motion *m, FirstOrder *first) {
  sum_momenta(m, first->carried);
  memset(first->partials, 0, sizeof first->partials);
  for (int k = 0; k < m->tree->freedoms; k++) vary_freedom(m, first, k);
  for (int k = 0; k < m->tree->freedoms; k++) add_partials(m, first, k);
}
