/* `NewtonSweeps.linearise`: the derivatives of every stage, and the errors of optimality. */

typedef struct {
  SubproblemBuffers subproblem;
  const double *exact;
  double *expansions, *summary;
} LineariseBuffers;

/* The fields of `Errors`, in order. */
typedef struct {
  vec dual, primal, violation, least_product, most_product, force, extent;
} Errors;

typedef struct {
  Merit merit;
  Errors errors;
  /* NaN once anything is not finite, which the maxima would drop. */
  vec spoiled;
} Totals;

INLINE Row recorded(const Stage *s, Place place, int equality, vec value, Totals *totals) {
  const Row row = condensed(s, place, equality, value);
  Errors *e = &totals->errors;
  add_to_merit(&totals->merit, s, place, equality, row.slack, row.infeasibility);
  e->primal = larger(lane_abs(row.residual) * table(s, INVERSE_SCALE, place), e->primal);
  e->violation = larger(equality ? lane_abs(value) : value, e->violation);
  e->force += lane_abs(row.multiplier) * table(s, SCALE, place);
  totals->merit.multiplier_term += row.multiplier * row.infeasibility;
  if (equality) return row;
  e->least_product = smaller(row.slack * row.multiplier, e->least_product);
  e->most_product = larger(row.slack * row.multiplier, e->most_product);
  return row;
}

/* The rows' sums with respect to the features: three gradients and a Hessian. */
typedef struct {
  vec pull[ROOM(RUNNING_FEATURES + TERMINAL_FEATURES)];
  vec offset[ROOM(RUNNING_FEATURES + TERMINAL_FEATURES)];
  vec centring[ROOM(RUNNING_FEATURES + TERMINAL_FEATURES)];
  vec stiffness[ROOM(RUNNING_STIFFNESS + TERMINAL_STIFFNESS)];
} RowSums;

INLINE void sum_block(const Stage *s, Block block, const vec *features, vec exact, RowSums *sums,
                      Totals *totals) {
  vec pull[MOST_FEATURES], offset[MOST_FEATURES], centring[MOST_FEATURES], hessian[MOST_STIFFNESS];
  UNROLL for (int i = 0; i < block.features; i++) pull[i] = offset[i] = centring[i] = splat(0.0);
  UNROLL for (int i = 0; i < block.hessian_entries; i++) hessian[i] = splat(0.0);
  const vec *y = features + block.feature_start;
  for (int instance = 0; instance < instances(s, block); instance++) {
    const double *data = instance_data(s, block, instance);
    vec values[MOST_WIDTH], multipliers[MOST_WIDTH], weights[MOST_WIDTH], bending[MOST_WIDTH];
    vec offsets[MOST_WIDTH], centrings[MOST_WIDTH], more[MOST_FEATURES], stiffer[MOST_STIFFNESS];
    block.rows(y, data, values);
    for (int i = 0; i < block.width; i++) {
      const Place place = block_place(s, block, instance, i);
      const Row row = recorded(s, place, block.equality, values[i], totals);
      multipliers[i] = row.multiplier;
      weights[i] = row.weight;
      bending[i] = exact * row.multiplier;
      offsets[i] = row.offset;
      centrings[i] = row.centring;
    }
    block.sums(y, data, multipliers, weights, bending, more, stiffer);
    UNROLL for (int i = 0; i < block.features; i++) pull[i] += more[i];
    UNROLL for (int i = 0; i < block.hessian_entries; i++) hessian[i] += stiffer[i];
    block.reverse(y, data, offsets, more);
    UNROLL for (int i = 0; i < block.features; i++) offset[i] += more[i];
    block.reverse(y, data, centrings, more);
    UNROLL for (int i = 0; i < block.features; i++) centring[i] += more[i];
  }
  UNROLL for (int i = 0; i < block.features; i++) {
    sums->pull[block.feature_start + i] = pull[i];
    sums->offset[block.feature_start + i] = offset[i];
    sums->centring[block.feature_start + i] = centring[i];
  }
  UNROLL for (int i = 0; i < block.hessian_entries; i++)
    sums->stiffness[block.hessian_start + i] = hessian[i];
}
#define SUM_BLOCK(block) sum_block(s, block, features, exact, &sums, totals);

/* A fixed control is held by a weight that leaves it no step, and has no dual error. */
#define FIXING_WEIGHT 1e100

INLINE void add_bounds(const Stage *s, const vec *z, Expansion *e, Totals *totals) {
  for (int j = 0; j < NU; j++) e->bound_weight[j] = splat(0.0);
  for (int k = 0; k < 2 * NU; k++) {
    const Place place = bound_place(s, k);
    const int j = k % NU, kind = kind_at(s, place);
    if (kind == FIXED) {
      e->bound_weight[j] = splat(FIXING_WEIGHT);
      e->gradient[NX + j] = splat(0.0);
    }
    if (kind != INEQUALITY) continue;
    const Row row = recorded(s, place, 0, bound_residual(s, k, z), totals);
    const double sign = k < NU ? -1.0 : 1.0;
    e->bound_weight[j] += row.weight;
    e->gradient[NX + j] += sign * row.multiplier;
    e->offset[NX + j] += sign * row.offset;
    e->centring[NX + j] += sign * row.centring;
  }
}

/* Completes the Lagrangian's gradient by the costate of the step before, and records its size. */
INLINE void record_gradient(const Stage *s, const vec *z, Expansion *e, int size, Totals *totals) {
  for (int i = 0; i < NX; i++) {
    if (s->t == 0) e->gradient[i] = splat(0.0);
    else
      e->gradient[i] -= load(s->lanes, s->b.iterate.multipliers, gap_place(s, s->t - 1, i).entry);
  }
  Errors *errors = &totals->errors;
  for (int j = 0; j < size; j++) {
    errors->dual = larger(lane_abs(e->gradient[j]) * variable_table(s, SCALE, j), errors->dual);
    errors->extent = larger(lane_abs(z[j]) * variable_table(s, INVERSE_SCALE, j), errors->extent);
    totals->spoiled += 0.0 * e->gradient[j];
  }
}

INLINE void linearise_step(const Stage *s, vec exact, Expansion *e, Totals *totals) {
  const double *fixed = s->b.fixed;
  vec z[NZ], next[NX], costate[NX], pushed[NZ], cost, features[ROOM(RUNNING_FEATURES)];
  RowSums sums;
  load_variables(s, s->b.iterate, z);
  running_values(z, fixed, staged(s), &cost, next);
  totals->merit.cost += cost;
  for (int i = 0; i < NX; i++) {
    const vec gap = next[i] - load(s->lanes, s->b.iterate.states, (s->t + 1) * NX + i);
    const Row row = recorded(s, gap_place(s, s->t, i), 1, gap, totals);
    e->gap[i] = row.residual;
    costate[i] = row.multiplier;
  }
  running_features(z, fixed, staged(s), features);
  RUNNING_BLOCKS(SUM_BLOCK)
  running_derivatives(z, fixed, staged(s), sums.pull, sums.stiffness, e->jacobian, e->gradient,
                      e->hessian);
  running_features_reverse(z, fixed, staged(s), sums.offset, e->offset);
  running_features_reverse(z, fixed, staged(s), sums.centring, e->centring);
  /* The start is fixed, so an infinite derivative by it does no harm. */
  for (int k = 0; s->t == 0 && k < STATE_JACOBIAN_ENTRIES; k++)
    e->jacobian[k] = finite_or_zero(e->jacobian[k]);
  times_jacobian(costate, e->jacobian, fixed, pushed, 1, NZ);
  UNROLL for (int j = 0; j < NZ; j++) e->gradient[j] += pushed[j];
  add_bounds(s, z, e, totals);
  record_gradient(s, z, e, NZ, totals);
#if CURVATURE
  if (any_lane(exact != 0.0))
    running_curvature(z, fixed, staged(s), costate, sums.pull, e->curvature);
  for (int k = 0; any_lane(exact == 0.0) && k < HESSIAN_ENTRIES; k++)
    e->curvature[k] = choose(exact != 0.0, e->curvature[k], splat(0.0));
#endif
}

INLINE void linearise_end(const Stage *s, vec exact, Expansion *e, Totals *totals) {
  const double *fixed = s->b.fixed;
  vec x[NZ], cost, features[ROOM(TERMINAL_FEATURES)];
  RowSums sums;
  load_variables(s, s->b.iterate, x);
  terminal_values(x, fixed, staged(s), &cost, 0);
  totals->merit.cost += cost;
  terminal_features(x, fixed, staged(s), features);
  TERMINAL_BLOCKS(SUM_BLOCK)
  terminal_derivatives(x, fixed, staged(s), sums.pull, sums.stiffness, 0, e->gradient, e->hessian);
  terminal_features_reverse(x, fixed, staged(s), sums.offset, e->offset);
  terminal_features_reverse(x, fixed, staged(s), sums.centring, e->centring);
  record_gradient(s, x, e, NX, totals);
#if CURVATURE
  terminal_curvature(x, fixed, staged(s), 0, sums.pull, e->curvature);
  for (int k = 0; k < HESSIAN_ENTRIES; k++)
    e->curvature[k] = choose(exact != 0.0, e->curvature[k], splat(0.0));
#endif
}

static void linearise(const void *buffers, Lanes lanes, int64_t horizon) {
  const LineariseBuffers b = *(const LineariseBuffers *)buffers;
  Stage s = first_stage(buffers, lanes, horizon);
  const vec exact = load(s.lanes, b.exact, 0);
  Totals totals = {no_merit(), {.least_product = splat(INFINITY)}};
  for (; s.t < horizon; s.t++)
    linearise_step(&s, exact, RECORD(Expansion, b.expansions, &s), &totals);
  linearise_end(&s, exact, RECORD(Expansion, b.expansions, &s), &totals);

  totals.errors.dual += totals.spoiled;
  store_merit(&s, b.summary, totals.merit);
  const Errors errors = totals.errors;
  for (int i = 0; i < sizeof errors / sizeof(vec); i++)
    store(s.lanes, b.summary, MERIT_FIELDS + i, ((const vec *)&errors)[i]);
}
ENTRY(linearise)
