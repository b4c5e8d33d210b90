/* What the generated code tells the sweeps about a stage, and the barrier over its rows. */

#define RICCATI_UNROLL _Pragma("GCC unroll 8")
/* In a large model the other loops take too little of the time to pay for a longer build. */
#if NZ <= 16
#define UNROLL RICCATI_UNROLL
#else
#define UNROLL
#endif
/* C has no empty arrays. */
#define ROOM(n) ((n) > 0 ? (n) : 1)

/* An array that may be too large for the stack of a worker thread. A controller has no heap. */
#ifdef EXPORTED
#define SCRATCH(type, name, count) type name[ROOM(count)];
#else
INLINE void free_scratch(void *pointer) { free(*(void **)pointer); }
#define SCRATCH(type, name, count)                            \
  __attribute__((cleanup(free_scratch))) type *name =         \
      aligned_alloc(sizeof(vec), ROOM(count) * sizeof(type)); \
  if (!name) abort();
#endif

/* Constraints that share their code: `count` instances of `width` rows, each with its own data. */
typedef struct {
  void (*rows)(const vec *y, const double *data, vec *rows);
  void (*sums)(const vec *y, const double *data, const vec *slope, const vec *stiffness,
               const vec *bending, vec *gradient, vec *hessian);
  int count, width, data_size, features, hessian_entries;
  int equality, skips_start, per_step;
  int data_start, row_start, feature_start, hessian_start;
  /* See `Products`. */
  void (*forward)(const vec *y, const double *data, const vec *step, vec *change, vec *reach);
  void (*reverse)(const vec *y, const double *data, const vec *weights, vec *gradient);
} Block;

/* The modes in one vector. Arrays hold modes in their last axis, so entry i is at i * modes. */
typedef struct {
  int64_t modes, first;
  int used;
} Lanes;
#define WHOLE_VECTOR ((Lanes){LANES, 0, LANES})

/* Spare lanes repeat the first, so that they never take a slow path of their own. */
static __attribute__((noinline, pure, unused)) vec load_some(const double *from, int used) {
  vec value;
  EACH_LANE value[lane] = from[lane < used ? lane : 0];
  return value;
}

INLINE vec load(Lanes lanes, const double *array, int64_t entry) {
  const double *from = array + entry * lanes.modes + lanes.first;
  vec value;
  if (lanes.used == LANES) {
    memcpy(&value, from, sizeof value);
    return value;
  }
  if (lanes.used == 1) return splat(*from);
#if LANES == 8
  return MASKED_LOAD(from, splat(*from), (1 << lanes.used) - 1);
#else
  return load_some(from, lanes.used);
#endif
}

INLINE void store(Lanes lanes, double *array, int64_t entry, vec value) {
  double *to = array + entry * lanes.modes + lanes.first;
  if (lanes.used == LANES) memcpy(to, &value, sizeof value);
  else if (lanes.used == 1) *to = value[0];
#if LANES == 8
  else MASKED_STORE(to, value, (1 << lanes.used) - 1);
#else
  else for (int lane = 0; lane < lanes.used; lane++) to[lane] = value[lane];
#endif
}

/* One step's view of the parameters and the barrier. `shifts` and `residuals` may be null. */
typedef struct {
  Lanes lanes;
  int at_start;
  const double *fixed, *staged, *sharpness, *shifts;
  double *residuals;
  int64_t first_residual;
  double weight;
} Step;

INLINE const double *block_data(Block block, const Step *step, int instance) {
  const double *data = block.per_step ? step->staged : step->fixed;
  return data + block.data_start + instance * block.data_size;
}

INLINE vec shifted(const Step *step, int row, vec scaled) {
  if (!step->shifts) return scaled;
  return scaled + load(step->lanes, step->shifts, step->first_residual + row);
}

/* The barrier is quadratic - log(product * 2^exponent): one logarithm serves a whole rollout. */
typedef struct {
  vec quadratic, product, exponent, overshoot;
} Penalty;

INLINE void rescale(vec *product, vec *exponent) {
  vec more;
  *product = split_exponent(*product, &more);
  *exponent += more;
}

INLINE vec logarithm(vec product, vec exponent) {
  return lane_log(product) + exponent * (LN2_HIGH + LN2_LOW);
}

/* The distance from a lower bound (side 0) or an upper one (side 1). */
INLINE vec bound_distance(const double *bounds, int side, int control, vec u) {
  return larger(splat(1e-30), side ? bounds[NU + control] - u : u - bounds[control]);
}

INLINE void add_penalty(Block block, const Step *step, const vec *features, Penalty *total) {
  if (block.skips_start && step->at_start) {
    for (int i = 0; step->residuals && i < block.count * block.width; i++)
      store(step->lanes, step->residuals, step->first_residual + block.row_start + i, splat(0.0));
    return;
  }
  Penalty penalty = *total;
  for (int instance = 0; instance < block.count; instance++) {
    vec rows[MOST_WIDTH];
    block.rows(features + block.feature_start, block_data(block, step, instance), rows);
    UNROLL for (int i = 0; i < block.width; i++) {
      int row = block.row_start + instance * block.width + i;
      if (step->residuals) store(step->lanes, step->residuals, step->first_residual + row, rows[i]);
      vec scaled = rows[i] * step->sharpness[row], t = shifted(step, row, scaled);
      penalty.overshoot = larger(block.equality ? lane_abs(scaled) : scaled, penalty.overshoot);
      if (block.equality) {
        penalty.quadratic += 0.5 * t * t;
        continue;
      }
      vec past = larger(splat(0.0), t + 1.0);
      penalty.quadratic += past * (1.0 + 0.5 * past);
      penalty.product *= larger(-t, splat(1.0));
      if ((row & 7) == 7) rescale(&penalty.product, &penalty.exponent);
    }
  }
  rescale(&penalty.product, &penalty.exponent);
  *total = penalty;
}

/* The barrier's gradient (pull) and Hessian (stiffness) with respect to the block's features. */
INLINE void add_barrier_derivatives(Block block, const Step *step, const vec *features,
                                    vec *pull, vec *stiffness) {
  vec gradient[MOST_FEATURES], hessian[MOST_STIFFNESS];
  UNROLL for (int i = 0; i < block.features; i++) gradient[i] = splat(0.0);
  UNROLL for (int i = 0; i < block.hessian_entries; i++) hessian[i] = splat(0.0);
  const vec *y = features + block.feature_start;
  int instances = block.skips_start && step->at_start ? 0 : block.count;
  for (int instance = 0; instance < instances; instance++) {
    const double *data = block_data(block, step, instance);
    vec rows[MOST_WIDTH], first[MOST_WIDTH], second[MOST_WIDTH], bending[MOST_WIDTH];
    block.rows(y, data, rows);
    UNROLL for (int i = 0; i < block.width; i++) {
      int row = block.row_start + instance * block.width + i;
      double sharpness = step->sharpness[row];
      vec t = shifted(step, row, rows[i] * sharpness);
      vec near = splat(sharpness);
      if (!block.equality) near /= larger(-t, splat(1.0));
      first[i] = block.equality ? t * sharpness : near + larger(splat(0.0), t + 1.0) * sharpness;
      second[i] = near * near;
      bending[i] = splat(0.0);
    }
    vec more_gradient[MOST_FEATURES], more_hessian[MOST_STIFFNESS];
    block.sums(y, data, first, second, bending, more_gradient, more_hessian);
    UNROLL for (int i = 0; i < block.features; i++) gradient[i] += more_gradient[i];
    UNROLL for (int i = 0; i < block.hessian_entries; i++) hessian[i] += more_hessian[i];
  }
  UNROLL for (int i = 0; i < block.features; i++)
    pull[block.feature_start + i] = step->weight * gradient[i];
  UNROLL for (int i = 0; i < block.hessian_entries; i++)
    stiffness[block.hessian_start + i] = step->weight * hessian[i];
}

/* A library exports each sweep on one vector of modes. See `runtime/call.h`. */
INLINE Lanes vector_of(int64_t modes, int64_t vector) {
  const int64_t first = vector * LANES;
  return (Lanes){modes, first, modes - first < LANES ? modes - first : LANES};
}

#define ENTRY(sweep)                                                                         \
  void svddp_##sweep(const void *buffers, int64_t horizon, int64_t modes, int64_t vector) { \
    sweep(buffers, vector_of(modes, vector), horizon);                                       \
  }
