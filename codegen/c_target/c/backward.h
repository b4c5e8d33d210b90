/* The backward sweep. Its buffers are the fields of `Sweeps.backward`, in order. */

typedef struct {
  const double *fixed, *staged, *weight, *sharpness, *bound_weight, *bounds, *shifts;
  const double *states, *controls, *damping, *dynamics_curvature, *stiffness, *anchors;
  double *feedforward, *gains, *decrease, *failed, *control_hessian;
} BackwardBuffers;

#define ADD_DERIVATIVES(block) add_barrier_derivatives(block, step, features, pull, stiffness);

/* The value function at the end (eq. A.13). */
INLINE void start_value(Riccati *r, const Step *step, const vec *x) {
  vec features[ROOM(TERMINAL_FEATURES)], pull[ROOM(TERMINAL_FEATURES)];
  vec stiffness[ROOM(TERMINAL_STIFFNESS)];
  terminal_features(x, step->fixed, step->staged, features);
  TERMINAL_BLOCKS(ADD_DERIVATIVES)
  terminal_derivatives(x, step->fixed, step->staged, pull, stiffness, 0, r->Vx, r->hessian);
  for (int i = 0; i < NX; i++)
    for (int j = 0; j <= i; j++) r->Q[i][j] = splat(0.0);
  terminal_add_hessian(r->hessian, r->Q);
  for (int i = 0; i < NX; i++)
    for (int j = 0; j <= i; j++) r->V[i][j] = r->V[j][i] = r->Q[i][j];
}

/* Qz = l_z + F' Vx and Q = l_zz + F' V F (eq. A.9). */
INLINE void expand(Riccati *r, const Step *step, const vec *z, vec dynamics_curvature, int curved) {
  vec features[ROOM(RUNNING_FEATURES)], pull[ROOM(RUNNING_FEATURES)];
  vec stiffness[ROOM(RUNNING_STIFFNESS)], gradient[NZ];
  running_features(z, step->fixed, step->staged, features);
  RUNNING_BLOCKS(ADD_DERIVATIVES)
  running_derivatives(z, step->fixed, step->staged, pull, stiffness, r->jacobian, gradient,
                      r->hessian);
  propagate(r, r->jacobian, step->fixed, gradient);
  running_add_hessian(r->hessian, r->Q);
#if CURVATURE
  if (curved) {
    vec costate[NX];
    UNROLL for (int i = 0; i < NX; i++) costate[i] = dynamics_curvature * r->Vx[i];
    UNROLL for (int i = 0; i < RUNNING_FEATURES; i++) pull[i] = splat(0.0);
    running_curvature(z, step->fixed, step->staged, costate, pull, r->hessian);
    running_add_curvature(r->hessian, r->Q);
  }
#endif
}

/* The barrier on control j; see `bound_terms` in barrier.py. */
INLINE void add_bound_terms(Riccati *r, const double *bounds, double weight, int j, vec u) {
  if (!isfinite(bounds[j]) && !isfinite(bounds[NU + j])) return;
  vec distance[2], nearness[2], secant = splat(0.0);
  UNROLL for (int side = 0; side < 2; side++) {
    distance[side] = bound_distance(bounds, side, j, u);
    nearness[side] = 1.0 / distance[side];
  }
  const vec gradient = r->Qz[NX + j], curvature = lane_abs(r->Q[NX + j][NX + j]);
  const double least = weight / (bounds[NU + j] - bounds[j]);
  UNROLL for (int side = 0; side < 2; side++) {
    if (!isfinite(bounds[side * NU + j])) continue;
    vec pressure = weight * nearness[1 - side] + (side ? -gradient : gradient) -
                   curvature * distance[side];
    vec sum = lane_sqrt(pressure * pressure + 4.0 * weight * curvature) + lane_abs(pressure);
    vec force = choose(pressure > 0.0, 0.5 * sum, 2.0 * weight * curvature / sum);
    secant += larger(force, splat(least)) * nearness[side];
  }
  r->Qz[NX + j] += weight * (nearness[1] - nearness[0]);
  r->Q[NX + j][NX + j] += secant;
}

/* Those on the state after step t. */
INLINE void add_springs(Riccati *r, const BackwardBuffers *b, Lanes lanes, int64_t t) {
  for (int i = 0; i < NX; i++) {
    const vec stiffness = load(lanes, b->stiffness, i);
    const vec x = load(lanes, b->states, (t + 1) * NX + i);
    r->Vx[i] += stiffness * (x - load(lanes, b->anchors, t * NX + i));
    r->V[i][i] += stiffness;
  }
}

INLINE void sweep_back(const BackwardBuffers b, Lanes lanes, int64_t horizon, Riccati *r) {
  const Step base = {.lanes = lanes, .fixed = b.fixed, .staged = b.staged, .weight = *b.weight,
                     .sharpness = b.sharpness, .shifts = b.shifts};
  const vec dynamics_curvature = load(lanes, b.dynamics_curvature, 0);
  const int curved = any_lane(dynamics_curvature != 0.0);
  vec z[NZ], solution[NU], change = splat(0.0);
  mask failed = {0};

  const Step end = step_at(&base, horizon, horizon);
  for (int i = 0; i < NX; i++) z[i] = load(lanes, b.states, horizon * NX + i);
  start_value(r, &end, z);

  for (int64_t t = horizon - 1; t >= 0; t--) {
    const Step step = step_at(&base, t, horizon);
    UNROLL for (int i = 0; i < NX; i++) z[i] = load(lanes, b.states, t * NX + i);
    UNROLL for (int j = 0; j < NU; j++) z[NX + j] = load(lanes, b.controls, t * NU + j);
    if (b.anchors) add_springs(r, &b, lanes, t);
    expand(r, &step, z, dynamics_curvature, curved);
    UNROLL for (int j = 0; j < NU; j++) {
      r->Q[NX + j][NX + j] += load(lanes, b.damping, j);
      add_bound_terms(r, b.bounds, *b.bound_weight, j, z[NX + j]);
    }
    if (b.control_hessian)
      for (int j = 0; j < NU; j++)
        for (int k = 0; k <= j; k++) {
          store(lanes, b.control_hessian, (t * NU + j) * NU + k, r->Q[NX + j][NX + k]);
          store(lanes, b.control_hessian, (t * NU + k) * NU + j, r->Q[NX + j][NX + k]);
        }
    failed |= factorise_controls(r);

    solve_column(r, NX, solution);
    UNROLL for (int j = 0; j < NU; j++) store(lanes, b.feedforward, t * NU + j, solution[j]);
    change = eliminated(r, change, NX, NX);
    eliminate_controls(r, lanes, b.gains, t);
  }
  store(lanes, b.decrease, 0, -0.5 * change);
  store(lanes, b.failed, 0, truth(failed));
}

static void backward(const void *buffers, Lanes lanes, int64_t horizon) {
  RICCATI_WORKSPACE(riccati)
  sweep_back(*(const BackwardBuffers *)buffers, lanes, horizon, riccati);
}
ENTRY(backward)
