/* The rollout sweep. Its buffers are the fields of `Sweeps.rollout`, in order. */

typedef struct {
  const double *fixed, *staged, *weight, *sharpness, *bound_weight, *bounds, *shifts;
  const double *states, *controls, *offset, *gains, *step_size, *limits, *reserve;
  double *new_states, *new_controls, *cost, *penalty, *overshoot, *residuals;
} RolloutBuffers;

INLINE Step step_at(const Step *base, int64_t t, int64_t horizon) {
  Step step = *base;
  step.at_start = t == 0;
  step.staged += t * STAGED;
  step.first_residual = t * RUNNING_ROWS;
  if (t == horizon) step.sharpness += RUNNING_ROWS;
  return step;
}

static void rollout(const void *buffers, Lanes lanes, int64_t horizon) {
  const RolloutBuffers b = *(const RolloutBuffers *)buffers;
  const Step base = {lanes, 0, b.fixed, b.staged, b.sharpness, b.shifts, b.residuals, 0, *b.weight};
  const vec step_size = load(lanes, b.step_size, 0);
  const double reserve = *b.reserve;
  vec z[NZ], next[NX], cost, total = splat(0.0), clearance = splat(1.0), exponent = splat(0.0);
  Penalty penalty = {splat(0.0), splat(1.0), splat(0.0), splat(0.0)};
  UNROLL for (int i = 0; i < NX; i++) z[i] = load(lanes, b.states, i);

#define ADD_PENALTY(block) add_penalty(block, &step, features, &penalty);
  for (int64_t t = 0; t < horizon; t++) {
    const Step step = step_at(&base, t, horizon);
    vec deviation[NX], features[ROOM(RUNNING_FEATURES)];
    UNROLL for (int i = 0; i < NX; i++) {
      store(lanes, b.new_states, t * NX + i, z[i]);
      deviation[i] = z[i] - load(lanes, b.states, t * NX + i);
    }
    for (int j = 0; j < NU; j++) {
      vec nominal = load(lanes, b.controls, t * NU + j);
      vec u = nominal + step_size * load(lanes, b.offset, t * NU + j);
      UNROLL for (int i = 0; i < NX; i++)
        u += load(lanes, b.gains, (t * NU + j) * NX + i) * deviation[i];
      vec lower = (1 - reserve) * b.limits[j] + reserve * nominal;
      vec upper = (1 - reserve) * b.limits[NU + j] + reserve * nominal;
      u = smaller(upper, larger(lower, u));
      z[NX + j] = smaller(splat(b.limits[NU + j]), larger(splat(b.limits[j]), u));
      store(lanes, b.new_controls, t * NU + j, z[NX + j]);
      UNROLL for (int side = 0; side < 2; side++)
        if (isfinite(b.bounds[side * NU + j]))
          clearance *= bound_distance(b.bounds, side, j, z[NX + j]);
      if (j % 4 == 0) rescale(&clearance, &exponent);
    }
    running_values(z, step.fixed, step.staged, &cost, next);
    running_features(z, step.fixed, step.staged, features);
    RUNNING_BLOCKS(ADD_PENALTY)
    total += cost;
    UNROLL for (int i = 0; i < NX; i++) z[i] = next[i];
  }

  const Step step = step_at(&base, horizon, horizon);
  vec features[ROOM(TERMINAL_FEATURES)];
  terminal_values(z, step.fixed, step.staged, &cost, next);
  terminal_features(z, step.fixed, step.staged, features);
  TERMINAL_BLOCKS(ADD_PENALTY)
  /* A state that no cost reads may be NaN or infinite: that must still spoil the rollout. */
  vec spoiled = splat(0.0);
  for (int i = 0; i < NX; i++) {
    store(lanes, b.new_states, horizon * NX + i, z[i]);
    spoiled += 0.0 * z[i];
  }
  vec rows = penalty.quadratic - logarithm(penalty.product, penalty.exponent);
  store(lanes, b.cost, 0, total + cost + spoiled);
  store(lanes, b.penalty, 0, base.weight * rows - *b.bound_weight * logarithm(clearance, exponent));
  store(lanes, b.overshoot, 0, penalty.overshoot);
}
