/* Moving along a Newton step: `NewtonSweeps.trial` only scores the point, and `take` goes there. */

typedef struct {
  SubproblemBuffers subproblem;
  IterateBuffers step;
  const double *size;
  double *merit;
} TrialBuffers;

/* The result is the iterate's own memory. */
typedef struct {
  SubproblemBuffers subproblem;
  IterateBuffers step;
  const double *size, *dual_size, *equality_size;
  IterateBuffers result;
} TakeBuffers;

/* See newton.py. */
#define CENTRALITY 1e10
#define SLACK_RESET 0.1

typedef struct {
  IterateBuffers step, result;
  vec size, dual_size, equality_size;
  int takes;
} Move;

/* A mode that stays may have a step that is not finite. */
INLINE vec moved(const Stage *s, const double *from, const double *step, int64_t entry, vec size) {
  const vec old = load(s->lanes, from, entry);
  return choose(size > 0.0, old + size * load(s->lanes, step, entry), old);
}

INLINE void move_row(const Stage *s, Move m, Place place, int equality, vec value, Merit *merit) {
  const IterateBuffers old = s->b.iterate;
  vec slack = splat(0.0);
  vec linear = splat(0.0);
  if (!equality) {
    linear = moved(s, old.slacks, m.step.slacks, place.entry, m.size);
    const vec least = choose(s->elastic != 0.0, linear, SLACK_RESET * linear);
    slack = choose(-value >= least, -value, linear);
  }
  if (!m.takes) {
    const vec multiplier = load(s->lanes, old.multipliers, place.entry);
    merit->multiplier_term += multiplier * (value + smaller(linear, slack));
    add_to_merit(merit, s, place, equality, slack, value + slack);
    return;
  }
  const vec size = equality ? m.equality_size : m.dual_size;
  vec multiplier = moved(s, old.multipliers, m.step.multipliers, place.entry, size);
  if (!equality) {
    const vec central = s->barrier / slack;
    multiplier = smaller(CENTRALITY * central, larger(1 / CENTRALITY * central, multiplier));
    store(s->lanes, m.result.slacks, place.entry, slack);
  }
  store(s->lanes, m.result.multipliers, place.entry, multiplier);
}

INLINE void move_block(const Stage *s, Move m, Block block, const vec *features, Merit *merit) {
  for (int instance = 0; instance < instances(s, block); instance++) {
    vec values[MOST_WIDTH];
    block.rows(features + block.feature_start, instance_data(s, block, instance), values);
    for (int i = 0; i < block.width; i++)
      move_row(s, m, block_place(s, block, instance, i), block.equality, values[i], merit);
  }
}

INLINE Merit move(Stage s, Move m) {
  const IterateBuffers old = s.b.iterate;
  vec z[NZ], next[NX] = {0}, cost, features[ROOM(RUNNING_FEATURES + TERMINAL_FEATURES)];
  Merit merit = no_merit();
  UNROLL for (int i = 0; i < NX; i++) z[i] = load(s.lanes, old.states, i);
#define MOVE_BLOCK(block) move_block(&s, m, block, features, &merit);
  for (; s.t < s.horizon; s.t++) {
    UNROLL for (int j = 0; j < NU; j++)
      z[NX + j] = moved(&s, old.controls, m.step.controls, s.t * NU + j, m.size);
    if (m.takes) {
      store_variables(&s, m.result, z);
    } else {
      running_values(z, s.b.fixed, staged(&s), &cost, next);
      merit.cost += cost;
    }
    running_features(z, s.b.fixed, staged(&s), features);
    RUNNING_BLOCKS(MOVE_BLOCK)
    for (int k = 0; k < 2 * NU; k++)
      if (kind_at(&s, bound_place(&s, k)) == INEQUALITY)
        move_row(&s, m, bound_place(&s, k), 0, bound_residual(&s, k, z), &merit);
    for (int i = 0; i < NX; i++) {
      z[i] = moved(&s, old.states, m.step.states, (s.t + 1) * NX + i, m.size);
      move_row(&s, m, gap_place(&s, s.t, i), 1, next[i] - z[i], &merit);
    }
  }
  if (m.takes) {
    store_variables(&s, m.result, z);
  } else {
    terminal_values(z, s.b.fixed, staged(&s), &cost, next);
    merit.cost += cost;
  }
  terminal_features(z, s.b.fixed, staged(&s), features);
  TERMINAL_BLOCKS(MOVE_BLOCK)
  return merit;
}

static void trial(const void *buffers, Lanes lanes, int64_t horizon) {
  const TrialBuffers b = *(const TrialBuffers *)buffers;
  const Stage s = first_stage(buffers, lanes, horizon);
  store_merit(&s, b.merit, move(s, (Move){.step = b.step, .size = load(s.lanes, b.size, 0)}));
}

static void take(const void *buffers, Lanes lanes, int64_t horizon) {
  const TakeBuffers b = *(const TakeBuffers *)buffers;
  const Stage s = first_stage(buffers, lanes, horizon);
  const vec size = load(s.lanes, b.size, 0), dual_size = load(s.lanes, b.dual_size, 0);
  move(s, (Move){.step = b.step, .result = b.result, .size = size, .dual_size = dual_size,
                 .equality_size = load(s.lanes, b.equality_size, 0), .takes = 1});
}
ENTRY(trial)
ENTRY(take)
