/* The rollout sweep. Its buffers are the fields of `Sweeps.rollout`, in order. */

typedef struct {
  const double *fixed, *staged, *weight, *sharpness, *bound_weight, *bounds, *shifts;
  const double *states, *controls, *offset, *gains, *step_size, *limits, *reserve;
  const double *stiffness, *anchors;
} PolicyBuffers;

typedef struct {
  PolicyBuffers policy;
  double *states, *controls, *cost, *penalty, *overshoot, *residuals;
} RolloutBuffers;

/* Where a rollout goes. `residuals` may be null. */
typedef struct {
  Lanes lanes;
  double *states, *controls, *residuals;
} Path;

typedef struct {
  vec cost, penalty, overshoot;
} Score;

INLINE Step step_at(const Step *base, int64_t t, int64_t horizon) {
  Step step = *base;
  step.at_start = t == 0;
  step.staged += t * STAGED;
  step.first_residual = t * RUNNING_ROWS;
  if (t == horizon) step.sharpness += RUNNING_ROWS;
  return step;
}

LARGE Score follow(const PolicyBuffers *policy, Lanes lanes, int64_t horizon, vec step_size,
                   Path path) {
  const PolicyBuffers b = *policy;
  const Step base = {.lanes = lanes, .fixed = b.fixed, .staged = b.staged, .weight = *b.weight,
                     .sharpness = b.sharpness, .shifts = b.shifts, .residuals = path.residuals};
  const double reserve = *b.reserve;
  vec z[NZ], next[NX], cost, total = splat(0.0), clearance = splat(1.0), exponent = splat(0.0);
  vec stretch = splat(0.0);
  Penalty penalty = {.product = splat(1.0)};
  UNROLL for (int i = 0; i < NX; i++) z[i] = load(lanes, b.states, i);

#define ADD_PENALTY(block) add_penalty(block, &step, features, &penalty);
  for (int64_t t = 0; t < horizon; t++) {
    const Step step = step_at(&base, t, horizon);
    vec deviation[NX], features[ROOM(RUNNING_FEATURES)];
    UNROLL for (int i = 0; i < NX; i++) {
      store(path.lanes, path.states, t * NX + i, z[i]);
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
      store(path.lanes, path.controls, t * NU + j, z[NX + j]);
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
    for (int i = 0; b.anchors && i < NX; i++) {
      const vec distance = next[i] - load(lanes, b.anchors, t * NX + i);
      stretch += load(lanes, b.stiffness, i) * distance * distance;
    }
  }

  const Step step = step_at(&base, horizon, horizon);
  vec features[ROOM(TERMINAL_FEATURES)];
  terminal_values(z, step.fixed, step.staged, &cost, next);
  terminal_features(z, step.fixed, step.staged, features);
  TERMINAL_BLOCKS(ADD_PENALTY)
  /* A state that no cost reads may be NaN or infinite: that must still spoil the rollout. */
  vec spoiled = splat(0.0);
  for (int i = 0; i < NX; i++) {
    store(path.lanes, path.states, horizon * NX + i, z[i]);
    spoiled += 0.0 * z[i];
  }
  vec rows = penalty.quadratic - logarithm(penalty.product, penalty.exponent);
  vec barrier = base.weight * rows - *b.bound_weight * logarithm(clearance, exponent);
  return (Score){.cost = total + cost + spoiled, .penalty = barrier + 0.5 * stretch,
                 .overshoot = penalty.overshoot};
}

static void rollout(const void *buffers, Lanes lanes, int64_t horizon) {
  const RolloutBuffers *b = buffers;
  const Path path = {lanes, b->states, b->controls, b->residuals};
  const Score score = follow(&b->policy, lanes, horizon, load(lanes, b->policy.step_size, 0), path);
  store(lanes, b->cost, 0, score.cost);
  store(lanes, b->penalty, 0, score.penalty);
  store(lanes, b->overshoot, 0, score.overshoot);
}
ENTRY(rollout)
