/* `NewtonSweeps.evaluate` and `NewtonSweeps.measure`, which run only when a mode starts. */

typedef struct {
  SubproblemBuffers subproblem;
  double *cost, *violation, *residuals;
} EvaluateBuffers;

/* `residuals` may be null. A NaN stays in the violation. */
INLINE void keep_residual(const Stage *s, Place place, vec value, double *residuals,
                          vec *violation) {
  const int kind = kind_at(s, place);
  if (kind != INEQUALITY && kind != EQUALITY) value = splat(0.0);
  if (residuals) store(s->lanes, residuals, place.entry, value);
  *violation = larger(kind == EQUALITY ? lane_abs(value) : value, *violation) + 0.0 * value;
}

INLINE void keep_rows(const Stage *s, Block block, const vec *features, double *residuals,
                      vec *violation) {
  for (int instance = 0; instance < block.count; instance++) {
    vec rows[MOST_WIDTH];
    block.rows(features + block.feature_start, instance_data(s, block, instance), rows);
    for (int i = 0; i < block.width; i++)
      keep_residual(s, block_place(s, block, instance, i), rows[i], residuals, violation);
  }
}

static void evaluate(const void *buffers, Lanes lanes, int64_t horizon) {
  const EvaluateBuffers b = *(const EvaluateBuffers *)buffers;
  Stage s = first_stage(buffers, lanes, horizon);
  vec z[NZ], next[NX], cost, total = splat(0.0), violation = splat(0.0);
  vec features[ROOM(RUNNING_FEATURES + TERMINAL_FEATURES)];
#define KEEP_ROWS(block) keep_rows(&s, block, features, b.residuals, &violation);
  for (; s.t < horizon; s.t++) {
    load_variables(&s, s.b.iterate, z);
    running_values(z, s.b.fixed, staged(&s), &cost, next);
    running_features(z, s.b.fixed, staged(&s), features);
    RUNNING_BLOCKS(KEEP_ROWS)
    for (int k = 0; k < 2 * NU; k++)
      keep_residual(&s, bound_place(&s, k), bound_residual(&s, k, z), b.residuals, &violation);
    for (int i = 0; i < NX; i++) {
      const vec gap = next[i] - load(s.lanes, s.b.iterate.states, (s.t + 1) * NX + i);
      keep_residual(&s, gap_place(&s, s.t, i), gap, b.residuals, &violation);
    }
    total += cost;
  }
  load_variables(&s, s.b.iterate, z);
  terminal_values(z, s.b.fixed, staged(&s), &cost, next);
  terminal_features(z, s.b.fixed, staged(&s), features);
  TERMINAL_BLOCKS(KEEP_ROWS)
  store(s.lanes, b.cost, 0, total + cost);
  store(s.lanes, b.violation, 0, violation);
}

typedef struct {
  SubproblemBuffers subproblem;
  double *cost_reach, *row_reach;
} MeasureBuffers;

INLINE void raise_row_reach(const Stage *s, Block block, const vec *features,
                            const vec *feature_reach, double *row_reach) {
  const vec *y = features + block.feature_start, *step = feature_reach + block.feature_start;
  for (int instance = 0; instance < instances(s, block); instance++) {
    vec change[MOST_WIDTH], reach[MOST_WIDTH];
    block.forward(y, instance_data(s, block, instance), step, change, reach);
    for (int i = 0; i < block.width; i++) {
      const int64_t row = block_place(s, block, instance, i).row;
      const vec largest = larger(finite_or_zero(reach[i]), load(s->lanes, row_reach, row));
      store(s->lanes, row_reach, row, largest);
    }
  }
}

/* The diagonal of Q holds the cost's Hessian, and is left at zero for the next stage. */
INLINE vec raised_cost_reach(vec largest, Riccati *r, const vec *scale, int size) {
  for (int j = 0; j < size; j++) {
    const vec reach = scale[j] * (lane_abs(r->Qz[j]) + scale[j] * lane_abs(r->Q[j][j]));
    largest = larger(finite_or_zero(reach), largest);
    r->Q[j][j] = splat(0.0);
  }
  return largest;
}

static void measure(const void *buffers, Lanes lanes, int64_t horizon) {
  const MeasureBuffers b = *(const MeasureBuffers *)buffers;
  Stage s = first_stage(buffers, lanes, horizon);
  enum { FEATURES = ROOM(RUNNING_FEATURES + TERMINAL_FEATURES) };
  static const vec none[FEATURES + RUNNING_STIFFNESS + TERMINAL_STIFFNESS];
  vec z[NZ], scale[NZ], features[FEATURES], change[FEATURES], reach[FEATURES];
  vec largest = splat(0.0);
  RICCATI_WORKSPACE(r)
  memset(r->Q, 0, sizeof r->Q);
  for (int j = 0; j < NZ; j++) scale[j] = variable_table(&s, SCALE, j);
  for (int row = 0; row < FIRST_BOUND_ROW; row++) store(s.lanes, b.row_reach, row, splat(0.0));
#define RAISE_ROW_REACH(block) raise_row_reach(&s, block, features, reach, b.row_reach);
  for (; s.t < horizon; s.t++) {
    load_variables(&s, s.b.iterate, z);
    running_features(z, s.b.fixed, staged(&s), features);
    running_features_forward(z, s.b.fixed, staged(&s), scale, change, reach);
    RUNNING_BLOCKS(RAISE_ROW_REACH)
    running_derivatives(z, s.b.fixed, staged(&s), none, none, r->jacobian, r->Qz, r->hessian);
    running_add_hessian(r->hessian, r->Q);
    largest = raised_cost_reach(largest, r, scale, NZ);
  }
  load_variables(&s, s.b.iterate, z);
  terminal_features(z, s.b.fixed, staged(&s), features);
  terminal_features_forward(z, s.b.fixed, staged(&s), scale, change, reach);
  TERMINAL_BLOCKS(RAISE_ROW_REACH)
  terminal_derivatives(z, s.b.fixed, staged(&s), none, none, 0, r->Qz, r->hessian);
  terminal_add_hessian(r->hessian, r->Q);
  store(s.lanes, b.cost_reach, 0, raised_cost_reach(largest, r, scale, NX));
}
ENTRY(evaluate)
ENTRY(measure)
