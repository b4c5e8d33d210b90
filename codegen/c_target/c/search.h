/* Rollouts with shrinking step sizes. Its buffers are the fields of `Sweeps.search`, in order. */

/* The rows of `ArmijoRule` and of `Trial`. */
enum { CEILING, SAVING, SMALLEST, SHRINK };
enum { COST, PENALTY, OVERSHOOT, SIZE, ACCEPTED };

/* The states and controls may be the policy's own. `scratch` has room for whole vectors. */
typedef struct {
  PolicyBuffers policy;
  const double *armijo;
  double *states, *controls, *trial, *scratch;
} SearchBuffers;

INLINE vec every_lane(vec value, int lane) { return splat(value[lane]); }

/* Lane `only` of `tried`, or with -1 each lane where it was accepted, in place of `old`. */
INLINE void keep(Lanes lanes, int64_t entries, const double *tried, const double *old, double *kept,
                 mask accepted, int only) {
  for (int64_t i = 0; i < entries; i++) {
    const vec value = only < 0 ? load(WHOLE_VECTOR, tried, i) : splat(tried[i * LANES + only]);
    store(lanes, kept, i, choose(accepted, value, load(lanes, old, i)));
  }
}

static void search(const void *buffers, Lanes lanes, int64_t horizon) {
  const SearchBuffers *b = buffers;
  const int64_t states = (horizon + 1) * NX, controls = horizon * NU;
  double *scratch = b->scratch + lanes.first * (states + controls);
  const Path path = {WHOLE_VECTOR, scratch, scratch + states * LANES, 0};
  const vec ceiling = load(lanes, b->armijo, CEILING), saving = load(lanes, b->armijo, SAVING);
  const vec smallest = load(lanes, b->armijo, SMALLEST), shrink = load(lanes, b->armijo, SHRINK);
  /* A mode that has the vector to itself tries one size in each lane. */
  const int alone = lanes.used == 1;
  int chosen = -1;
  vec size = load(lanes, b->policy.step_size, 0);
  Score score;
  mask accepted, again;
  do {
    for (int lane = 1; alone && lane < LANES; lane++) {
      const double next = size[lane - 1] * shrink[0];
      size[lane] = next >= smallest[0] ? next : size[lane - 1];
    }
    score = follow(&b->policy, lanes, horizon, size, path);
    const vec merit = score.cost + score.penalty;
    accepted = (merit > -INFINITY) & (merit < INFINITY) &
               (merit <= ceiling - size * (2.0 - size) * saving);
    if (alone) {
      for (chosen = 0; chosen < LANES - 1 && !accepted[chosen];) chosen++;
      score = (Score){every_lane(score.cost, chosen), every_lane(score.penalty, chosen),
                      every_lane(score.overshoot, chosen)};
      size = every_lane(size, chosen);
      accepted = every_lane(truth(accepted), chosen) > 0.0;
    }
    again = ~accepted & (size * shrink >= smallest);
    size = choose(again, size * shrink, size);
  } while (any_lane(again));

  keep(lanes, states, path.states, b->policy.states, b->states, accepted, chosen);
  keep(lanes, controls, path.controls, b->policy.controls, b->controls, accepted, chosen);
  store(lanes, b->trial, COST, score.cost);
  store(lanes, b->trial, PENALTY, score.penalty);
  store(lanes, b->trial, OVERSHOOT, score.overshoot);
  store(lanes, b->trial, SIZE, size);
  store(lanes, b->trial, ACCEPTED, truth(accepted));
}
ENTRY(search)
