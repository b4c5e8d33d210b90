/* The rollout without feedback or storage, for MPPI. See `Sweeps.sample`. */

typedef struct {
  const double *fixed, *staged, *sharpness, *start, *controls;
  double *results;
} SampleBuffers;

static void sample(const void *buffers, Lanes lanes, int64_t horizon) {
  const SampleBuffers b = *(const SampleBuffers *)buffers;
  const Step base = {.lanes = lanes, .fixed = b.fixed, .staged = b.staged,
                     .sharpness = b.sharpness};
  vec z[NZ], next[NX], cost, total = splat(0.0), crashes = splat(0.0);
  /* Only the overshoot is read, so the compiler drops the barrier's arithmetic. */
  Penalty penalty = {.product = splat(1.0)};
  UNROLL for (int i = 0; i < NX; i++) z[i] = splat(b.start[i]);

  for (int64_t t = 0; t < horizon; t++) {
    const Step step = step_at(&base, t, horizon);
    vec features[ROOM(RUNNING_FEATURES)];
    UNROLL for (int j = 0; j < NU; j++) z[NX + j] = load(lanes, b.controls, t * NU + j);
    running_values(z, step.fixed, step.staged, &cost, next);
    running_features(z, step.fixed, step.staged, features);
    RUNNING_BLOCKS(ADD_PENALTY)
    const mask crashed = penalty.overshoot > 0.0;
    total += cost;
    crashes += truth(crashed);
    UNROLL for (int i = 0; i < NX; i++) z[i] = choose(crashed, z[i], next[i]);
  }

  const Step step = step_at(&base, horizon, horizon);
  vec features[ROOM(TERMINAL_FEATURES)];
  terminal_values(z, step.fixed, step.staged, &cost, next);
  terminal_features(z, step.fixed, step.staged, features);
  TERMINAL_BLOCKS(ADD_PENALTY)
  store(lanes, b.results, 0, total + cost);
  store(lanes, b.results, 1, crashes + truth(penalty.overshoot > 0.0));
}

void svddp_sample(const void *buffers, int64_t horizon, int64_t modes, int64_t group) {
  SampleBuffers b = *(const SampleBuffers *)buffers;
  b.controls += group * horizon * NU * modes;
  b.results += group * 2 * modes;
  for (int64_t vector = 0; vector * LANES < modes; vector++)
    sample(&b, vector_of(modes, vector), horizon);
}
