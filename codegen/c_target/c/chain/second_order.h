/* The Hessian of `multipliers' inverse dynamics`, in closed form: see docs/large-robots.md.

   That product is the power of the bodies' forces in the virtual motion that the bodies have when
   the joints move at the rates `multipliers`. */

/* A body's virtual velocity, and sums over it and the bodies beyond it. `momentum` and `by_velocity`
   are the power's gradients by a change of their accelerations and of their velocities. */
typedef struct {
  Spatial velocity, momentum, by_velocity;
  Inertia inertia_rate;
} Virtual;

/* A variable's row of the Hessian. Its entry for a variable nearer the root is the power of these
   three in that variable's changes of acceleration, of velocity and of virtual velocity. */
typedef struct {
  Spatial by_acceleration, by_velocity, by_virtual;
} HessianRow;

/* `virtual_change` is what each freedom's position does to the virtual velocities beyond it. */
typedef struct {
  Virtual world_and_bodies[1 + MOST_BODIES];
  Spatial virtual_change[MOST_FREEDOMS];
} SecondOrder;

INLINE void move_virtually(Virtual *own, const Body *body) {
  Spatial sliding, turning;
  clear(&own->momentum), clear(&own->by_velocity), clear(&sliding), clear(&turning);
  add_momentum(&own->momentum, &body->inertia, &own->velocity);
  add_motion_cross(&sliding, &own->velocity, &body->velocity);
  add_momentum(&own->by_velocity, &body->inertia, &sliding);
  add_force_cross(&own->by_velocity, &body->velocity, &own->momentum);
  add_force_cross(&turning, &own->velocity, &body->momentum);
  subtract(&own->by_velocity, &turning);
  set_inertia_rate(&own->inertia_rate, &body->inertia, &own->velocity);
}

LARGE void start_second_order(const Motion *m, FirstOrder *first, SecondOrder *second,
                              const vec *multipliers) {
  const Tree *tree = m->tree;
  memset(BODY(second, -1), 0, sizeof(Virtual));
  for (int b = 0; b < tree->bodies; b++) {
    const Virtual *parent = BODY(second, tree->body[b].parent);
    BODY(second, b)->velocity = parent->velocity;
    add_joint_motion(&BODY(second, b)->velocity, m, b, multipliers);
    move_virtually(BODY(second, b), BODY(m, b));
    EACH_FREEDOM(k, tree->body[b]) {
      Variation *acceleration = first->variation[k] + BY_ACCELERATION;
      clear(&acceleration->velocity);
      acceleration->acceleration = m->axis[k], acceleration->force = m->inertia_times_axis[k];
      clear(second->virtual_change + k);
      add_motion_cross(second->virtual_change + k, &parent->velocity, m->axis + k);
    }
  }
  for (int b = tree->bodies - 1; b >= 0; b--) {
    Virtual *parent = BODY(second, tree->body[b].parent);
    add(&parent->momentum, &BODY(second, b)->momentum);
    add(&parent->by_velocity, &BODY(second, b)->by_velocity);
    add_inertia(&parent->inertia_rate, &BODY(second, b)->inertia_rate);
  }
}

LARGE void fill_hessian_row(const Motion *m, const FirstOrder *first, const SecondOrder *second,
                            int k, int kind, HessianRow *row) {
  const int b = m->tree->freedom[k].body;
  const Virtual *own = BODY(second, b);
  const Variation *variation = first->variation[k] + kind;
  Spatial drift;
  clear(&row->by_acceleration), clear(&row->by_velocity), clear(&drift);
  row->by_virtual = variation->force;
  add_force_cross(&row->by_velocity, &variation->velocity, &own->momentum);
  add_momentum(&drift, &own->inertia_rate, &variation->velocity);
  subtract(&row->by_velocity, &drift);
  if (kind != BY_POSITION) return;
  add_momentum(&row->by_acceleration, &BODY(m, b)->carried_inertia, second->virtual_change + k);
  add_force_cross(&row->by_acceleration, m->axis + k, &own->momentum);
  add_transposed_coriolis(&row->by_velocity, first->carried + b, second->virtual_change + k);
  add_force_cross(&row->by_velocity, m->axis + k, &own->by_velocity);
}

/* The entry of `row` for a variable of freedom l, which is at the same joint or nearer the root. */
INLINE vec hessian_entry(const FirstOrder *first, const SecondOrder *second, const HessianRow *row,
                         int l, int kind) {
  const Variation *variation = first->variation[l] + kind;
  const vec entry = power(&row->by_acceleration, &variation->acceleration) +
                    power(&row->by_velocity, &variation->velocity);
  return kind == BY_POSITION ? entry + power(&row->by_virtual, second->virtual_change + l) : entry;
}

/* The share of that entry in a matrix which, added to its transpose, is the Hessian. At one joint
   each pair comes twice, and the formula holds only if the later kind of variable is the row's. */
INLINE double hessian_share(int row_kind, int kind, int is_same_joint) {
  /* The dynamics are linear in the accelerations, with a matrix that holds no velocity. */
  if (row_kind + kind > BY_ACCELERATION) return 0;
  if (!is_same_joint) return 1;
  return row_kind > kind ? 1 : row_kind == kind ? 0.5 : 0;
}
