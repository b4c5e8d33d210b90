/* Short rollouts under constant controls, for the route search. See `Sweeps.branch`. */

typedef struct {
  const double *fixed, *staged, *weights, *steps, *groups, *first_steps, *states, *controls;
  double *ends, *results;
} BranchBuffers;

INLINE vec worst_row(Block block, const Step *step, const vec *features, vec worst) {
  for (int turn = 0; !block.equality && turn < block.count; turn++) {
    vec rows[MOST_WIDTH];
    block.rows(features + block.feature_start, block_data(block, step, turn), rows);
    UNROLL for (int i = 0; i < block.width; i++) {
      const double weight = step->sharpness[block.row_start + turn * block.width + i];
      if (weight > 0) worst = larger(rows[i] * weight, worst);
    }
  }
  return worst;
}

static void branch(const void *buffers, Lanes lanes, int64_t horizon) {
  const BranchBuffers b = *(const BranchBuffers *)buffers;
  const Step base = {lanes, 0, b.fixed, b.staged, b.weights, 0, 0, 0, 0.0};
  const int64_t first = *b.first_steps, last = first + (int64_t)*b.steps;
  vec z[NZ], next[NX], cost, total = splat(0.0), worst = splat(-INFINITY);
  UNROLL for (int i = 0; i < NX; i++) z[i] = load(lanes, b.states, i);
  UNROLL for (int j = 0; j < NU; j++) z[NX + j] = load(lanes, b.controls, j);

#define WORST_ROW(block) worst = worst_row(block, &step, features, worst);
  for (int64_t t = first; t <= last; t++) {
    const Step step = step_at(&base, t < horizon ? t : horizon - 1, horizon);
    vec features[ROOM(RUNNING_FEATURES)];
    running_features(z, step.fixed, step.staged, features);
    RUNNING_BLOCKS(WORST_ROW)
    if (t == last) break;
    running_values(z, step.fixed, step.staged, &cost, next);
    total += cost;
    UNROLL for (int i = 0; i < NX; i++) z[i] = next[i];
  }
  UNROLL for (int i = 0; i < NX; i++) store(lanes, b.ends, i, z[i]);
  store(lanes, b.results, 0, total);
  store(lanes, b.results, 1, worst);
}
