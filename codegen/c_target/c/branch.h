/* Short rollouts under constant controls, for the route search. See `Brancher`. */

typedef struct {
  const double *fixed, *staged, *weights, *first_steps, *states, *controls;
  double *ends, *worst;
} BranchBuffers;

INLINE vec worst_row(Block block, const Step *step, const vec *features, vec worst) {
  for (int instance = 0; !block.equality && instance < block.count; instance++) {
    vec rows[MOST_WIDTH];
    block.rows(features + block.feature_start, block_data(block, step, instance), rows);
    UNROLL for (int i = 0; i < block.width; i++) {
      const double weight = step->sharpness[block.row_start + instance * block.width + i];
      const vec residual = choose(rows[i] == rows[i], rows[i] * weight, splat(INFINITY));
      if (weight > 0) worst = larger(residual, worst);
    }
  }
  return worst;
}

INLINE void branch(const BranchBuffers b, Lanes lanes, int64_t horizon, int64_t steps) {
  const Step base = {.lanes = lanes, .fixed = b.fixed, .staged = b.staged, .sharpness = b.weights};
  const int64_t first = *b.first_steps, last = first + steps;
  vec z[NZ], next[NX], cost, worst = splat(-INFINITY);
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
    UNROLL for (int i = 0; i < NX; i++) z[i] = next[i];
  }
  UNROLL for (int i = 0; i < NX; i++) store(lanes, b.ends, i, z[i]);
  store(lanes, b.worst, 0, worst);
}

/* `width` is a multiple of `LANES`. */
void svddp_branch(const BranchBuffers *buffers, int64_t groups, int64_t width, int64_t horizon,
                  int64_t steps) {
  BranchBuffers b = *buffers;
  for (int64_t group = 0; group < groups; group++) {
    for (int64_t first = 0; first < width; first += LANES)
      branch(b, (Lanes){width, first, LANES}, horizon, steps);
    b.first_steps += 1;
    b.states += NX * width;
    b.controls += NU * width;
    b.ends += NX * width;
    b.worst += width;
  }
}
