/* The Newton step: `NewtonSweeps.factorise` sweeps back, and `NewtonSweeps.direction` forward. */

typedef struct {
  SubproblemBuffers subproblem;
  const double *expansions, *regularisation;
  /* The results of an earlier try come in too, so that their memory is used again. */
  const double *old_factors, *old_gains;
  /* May be null. */
  const double *pull;
  double *factors, *gains, *failed;
} FactoriseBuffers;

/* An elastic gap is one more control, whose cost is gap^2 / (2 compliance). Eliminating them all
   replaces V by (I + V compliance)^-1 V. */
LARGE mask eliminate_gaps(Riccati *r, const vec *compliance) {
  mask failed = {0};
  for (int i = 0; i < NX; i++) {
    const vec pivot = 1.0 + compliance[i] * r->V[i][i], slope = r->Vx[i];
    const vec inverse = choose(pivot > 0.0, compliance[i] / pivot, splat(0.0));
    vec row[NX];
    UNROLL for (int j = 0; j < NX; j++) row[j] = j < i ? r->V[i][j] : r->V[j][i];
    failed |= ~(pivot > 0.0);
    MEDIUM_UNROLL for (int j = 0; j < NX; j++) {
      const vec factor = inverse * row[j];
      r->Vx[j] -= factor * slope;
      MEDIUM_UNROLL for (int k = 0; k <= j; k++) r->V[j][k] -= factor * row[k];
    }
  }
  for (int j = 0; j < NX; j++)
    for (int k = 0; k < j; k++) r->V[k][j] = r->V[j][k];
  return failed;
}

INLINE void start_from_end(Riccati *r, const Expansion *e, vec barrier, const vec *shift) {
  for (int i = 0; i < NX; i++) {
    r->Vx[i] = e->gradient[i] + e->offset[i] + barrier * e->centring[i];
    for (int j = 0; j <= i; j++) r->Q[i][j] = i == j ? shift[i] : splat(0.0);
  }
  terminal_add_hessian(e->hessian, r->Q);
#if CURVATURE
  terminal_add_curvature(e->curvature, r->Q);
#endif
  for (int i = 0; i < NX; i++)
    for (int j = 0; j <= i; j++) r->V[i][j] = r->V[j][i] = r->Q[i][j];
}

INLINE void keep_value(const Riccati *r, Factor *factor) {
  SMALL_UNROLL for (int i = 0; i < NX; i++) {
    factor->Vx[i] = r->Vx[i];
    SMALL_UNROLL for (int j = 0; j <= i; j++) factor->V[i * (i + 1) / 2 + j] = r->V[i][j];
  }
}

INLINE void expand_lagrangian(Riccati *r, const Expansion *e, const Stage *s, const vec *shift) {
  vec gradient[NZ];
  UNROLL for (int j = 0; j < NZ; j++)
    gradient[j] = e->gradient[j] + e->offset[j] + s->barrier * e->centring[j];
  propagate(r, e->jacobian, s->b.fixed, gradient);
  running_add_hessian(e->hessian, r->Q);
#if CURVATURE
  running_add_curvature(e->curvature, r->Q);
#endif
  UNROLL for (int j = 0; j < NZ; j++) r->Q[j][j] += shift[j];
  UNROLL for (int j = 0; j < NU; j++) r->Q[NX + j][NX + j] += e->bound_weight[j];
}

static void factorise(const void *buffers, Lanes lanes, int64_t horizon) {
  const FactoriseBuffers b = *(const FactoriseBuffers *)buffers;
  Stage s = first_stage(buffers, lanes, horizon);
  vec shift[NZ], compliance[NX];
  for (int j = 0; j < NZ; j++) {
    const vec inverse = variable_table(&s, INVERSE_SCALE, j);
    shift[j] = load(s.lanes, b.regularisation, j) * inverse * inverse;
  }
  for (int i = 0; i < NX; i++) compliance[i] = variable_table(&s, COMPLIANCE, i);
  mask failed = {0};
  RICCATI_WORKSPACE(r)

  s.t = horizon;
  start_from_end(r, RECORD(Expansion, b.expansions, &s), s.barrier, shift);
  for (int i = 0; b.pull && i < NX; i++) r->Vx[i] += load(s.lanes, b.pull, horizon * NZ + i);
  for (s.t = horizon - 1; s.t >= 0; s.t--) {
    const Expansion *e = RECORD(Expansion, b.expansions, &s);
    Factor *factor = RECORD(Factor, b.factors, &s);
    SMALL_UNROLL for (int i = 0; i < NX; i++)
      UNROLL for (int j = 0; j < NX; j++) r->Vx[i] += r->V[i][j] * e->gap[j];
    if (any_lane(s.elastic != 0.0)) failed |= eliminate_gaps(r, compliance);
    keep_value(r, factor);
    expand_lagrangian(r, e, &s, shift);
    for (int j = 0; b.pull && j < NZ; j++) r->Qz[j] += load(s.lanes, b.pull, s.t * NZ + j);
    failed |= factorise_controls(r);
    solve_column(r, NX, factor->feedforward);
    eliminate_controls(r, s.lanes, b.gains, s.t);
  }
  store(s.lanes, b.failed, 0, truth(failed));
}

typedef struct {
  SubproblemBuffers subproblem;
  const double *expansions, *factors, *gains;
  IterateBuffers step;
  double *summary;
} DirectionBuffers;

/* The fields of `StepSummary`, in order. */
typedef struct {
  vec slope, slack_loss, multiplier_loss, length;
} StepSummary;

/* The gradient that was kept is the Lagrangian's, so each row's pull is taken out again. */
INLINE void add_to_slope(const Stage *s, Place place, vec multiplier, vec infeasibility, vec change,
                         vec slack_step, StepSummary *summary) {
  const vec force = s->elastic * table(s, STIFFNESS, place) * infeasibility;
  summary->slope += force * (change + slack_step) - multiplier * change;
}

INLINE void step_row(const Stage *s, Place place, int equality, vec value, vec change,
                     IterateBuffers step, StepSummary *summary) {
  const Row row = condensed(s, place, equality, value);
  const vec multiplier_step = row.weight * change + row.offset + s->barrier * row.centring;
  const vec slack_step =
      equality ? splat(0.0) : row.compliance * multiplier_step - row.residual - change;
  store(s->lanes, step.multipliers, place.entry, multiplier_step);
  add_to_slope(s, place, row.multiplier, row.infeasibility, change, slack_step, summary);
  if (equality) return;
  store(s->lanes, step.slacks, place.entry, slack_step);
  const vec loss = -slack_step / row.slack;
  summary->slope += s->barrier * loss;
  summary->slack_loss = larger(loss, summary->slack_loss);
  summary->multiplier_loss = larger(-multiplier_step / row.multiplier, summary->multiplier_loss);
}

INLINE void step_block(const Stage *s, Block block, const vec *features, const vec *feature_step,
                       IterateBuffers step, StepSummary *summary) {
  const vec *y = features + block.feature_start;
  for (int instance = 0; instance < instances(s, block); instance++) {
    vec values[MOST_WIDTH], change[MOST_WIDTH], reach[MOST_WIDTH];
    const double *data = instance_data(s, block, instance);
    block.rows(y, data, values);
    block.forward(y, data, feature_step + block.feature_start, change, reach);
    for (int i = 0; i < block.width; i++)
      step_row(s, block_place(s, block, instance, i), block.equality, values[i], change[i], step,
               summary);
  }
}

INLINE void step_variables(const Stage *s, const Expansion *e, const vec *dz, int size,
                           IterateBuffers step, StepSummary *summary) {
  store_variables(s, step, dz);
  for (int j = 0; j < size; j++) {
    summary->slope += e->gradient[j] * dz[j];
    const vec length = lane_abs(dz[j]) * variable_table(s, INVERSE_SCALE, j);
    summary->length = larger(length, summary->length);
  }
}

/* The costates' step, and in `dz` the step of the next state. */
INLINE void step_dynamics(const Stage *s, const Expansion *e, const Factor *factor, vec *dz,
                          IterateBuffers step, StepSummary *summary) {
  vec moved[NX], costate_step[NX];
  jacobian_times(e->jacobian, dz, moved);
  SMALL_UNROLL for (int i = 0; i < NX; i++) {
    const vec *row = factor->V + i * (i + 1) / 2;
    costate_step[i] = factor->Vx[i] + row[i] * moved[i];
    SMALL_UNROLL for (int j = 0; j < i; j++) {
      costate_step[i] += row[j] * moved[j];
      costate_step[j] += row[j] * moved[i];
    }
  }
  for (int i = 0; i < NX; i++) {
    const Place place = gap_place(s, s->t, i);
    const vec costate = load(s->lanes, s->b.iterate.multipliers, place.entry);
    const vec compliance = table(s, COMPLIANCE, place);
    const vec change = compliance * costate_step[i] - e->gap[i];
    store(s->lanes, step.multipliers, place.entry, costate_step[i]);
    add_to_slope(s, place, costate, e->gap[i] + compliance * costate, change, splat(0.0), summary);
    dz[i] = moved[i] - change;
  }
}

static void direction(const void *buffers, Lanes lanes, int64_t horizon) {
  const DirectionBuffers b = *(const DirectionBuffers *)buffers;
  Stage s = first_stage(buffers, lanes, horizon);
  enum { FEATURES = ROOM(RUNNING_FEATURES + TERMINAL_FEATURES) };
  vec z[NZ], dz[NZ] = {0}, features[FEATURES], change[FEATURES], reach[FEATURES];
  StepSummary summary = {0};
#define STEP_BLOCK(block) step_block(&s, block, features, change, b.step, &summary);
  for (; s.t < horizon; s.t++) {
    const Expansion *e = RECORD(Expansion, b.expansions, &s);
    const Factor *factor = RECORD(Factor, b.factors, &s);
    for (int j = 0; j < NU; j++) {
      dz[NX + j] = factor->feedforward[j];
      UNROLL for (int i = 0; i < NX; i++)
        dz[NX + j] += load(s.lanes, b.gains, (s.t * NU + j) * NX + i) * dz[i];
    }
    step_variables(&s, e, dz, NZ, b.step, &summary);
    load_variables(&s, s.b.iterate, z);
    running_features(z, s.b.fixed, staged(&s), features);
    running_features_forward(z, s.b.fixed, staged(&s), dz, change, reach);
    RUNNING_BLOCKS(STEP_BLOCK)
    for (int k = 0; k < 2 * NU; k++)
      if (kind_at(&s, bound_place(&s, k)) == INEQUALITY)
        step_row(&s, bound_place(&s, k), 0, bound_residual(&s, k, z),
                 k < NU ? -dz[NX + k] : dz[NX + k - NU], b.step, &summary);
    step_dynamics(&s, e, factor, dz, b.step, &summary);
  }
  step_variables(&s, RECORD(Expansion, b.expansions, &s), dz, NX, b.step, &summary);
  load_variables(&s, s.b.iterate, z);
  terminal_features(z, s.b.fixed, staged(&s), features);
  terminal_features_forward(z, s.b.fixed, staged(&s), dz, change, reach);
  TERMINAL_BLOCKS(STEP_BLOCK)
  const StepSummary result = summary;
  for (int i = 0; i < sizeof result / sizeof(vec); i++)
    store(s.lanes, b.summary, i, ((const vec *)&result)[i]);
}
ENTRY(factorise)
ENTRY(direction)
