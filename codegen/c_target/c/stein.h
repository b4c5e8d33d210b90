/* `newton_direction` of stein.py. Here the lanes are time steps, and the loops run over modes. */

/* Shapes (N, nu, T), (N, nu, nu, T), () and (N, nu, T). */
typedef struct {
  const double *controls, *control_hessian, *temperature;
  double *direction;
} SteinBuffers;

/* Pairs of modes are stored as the rows of a strict lower triangle. */
INLINE int64_t pair_of(int64_t a, int64_t b) {
  return a > b ? a * (a - 1) / 2 + b : b * (b - 1) / 2 + a;
}

INLINE mask pick(mask where, mask a, mask b) { return (where & a) | (~where & b); }

INLINE mask count_up_to(const mask *values, int64_t count, mask limit) {
  mask total = {0};
  for (int64_t i = 0; i < count; i++) total -= values[i] <= limit;
  return total;
}

/* By bisection on their bits, which sort as numbers without a sign do. */
static vec median(const vec *numbers, int64_t count) {
  const mask *values = (const mask *)numbers;
  const int64_t rank = (count - 1) / 2;
  mask low = values[0], high = values[0];
  for (int64_t i = 1; i < count; i++) {
    low = pick(values[i] < low, values[i], low);
    high = pick(values[i] > high, values[i], high);
  }
  const mask largest = high;
  for (mask open = low < high; any_lane(open);) {
    const mask middle = low + (mask)((bits)(high - low) >> 1);
    const mask below = count_up_to(values, count, middle);
    low = pick(open & (below <= rank), middle + 1, low);
    high = pick(open & (below > rank), middle, high);
    open &= (low < high) & (below != rank + 1);
  }
  mask lower = {0}, upper = largest;
  for (int64_t i = 0; i < count; i++) {
    lower = pick((values[i] <= high) & (values[i] > lower), values[i], lower);
    upper = pick((values[i] > high) & (values[i] < upper), values[i], upper);
  }
  upper = pick(count_up_to(values, count, lower) > count / 2, lower, upper);
  return ((vec)lower + (vec)upper) / 2.0;
}

/* Solve in place, from the lower triangle. A pivot that is not positive eliminates nothing. */
INLINE void solve_definite(vec (*matrix)[NU], vec *right) {
  for (int j = 0; j < NU; j++) {
    const vec inverse = choose(matrix[j][j] > 0.0, 1.0 / matrix[j][j], splat(0.0));
    for (int i = NU - 1; i > j; i--) {
      const vec factor = matrix[i][j] * inverse;
      for (int k = j + 1; k <= i; k++) matrix[i][k] -= factor * matrix[k][j];
      right[i] -= factor * right[j];
      matrix[i][j] = factor;
    }
    right[j] *= inverse;
  }
  for (int j = NU - 1; j >= 0; j--)
    for (int i = j + 1; i < NU; i++) right[j] -= matrix[i][j] * right[i];
}

typedef struct {
  vec u[NU], curvature[NU][NU], coefficient[NU];
} Particle;

/* beta of mode s (eq. 13), from the force (eq. 14) and its block of the Hessian (eq. 15). */
INLINE void find_coefficient(Particle *all, int64_t modes, int64_t s, const vec *kernel,
                             vec steepness) {
  vec hessian[NU][NU], force[NU] = {0};
  memcpy(hessian, all[s].curvature, sizeof hessian);
  for (int64_t n = 0; n < modes; n++) {
    if (n == s) continue;
    const vec k = kernel[pair_of(n, s)];
    vec gradient[NU];
    UNROLL for (int j = 0; j < NU; j++) {
      gradient[j] = steepness * k * (all[s].u[j] - all[n].u[j]);
      force[j] += gradient[j];
      for (int i = 0; i <= j; i++)
        hessian[j][i] += all[n].curvature[j][i] * (k * k) + gradient[j] * gradient[i];
    }
  }
  solve_definite(hessian, force);
  memcpy(all[s].coefficient, force, sizeof force);
}

INLINE void load_particle(const SteinBuffers *b, Lanes steps, int64_t n, Particle *particle) {
  for (int j = 0; j < NU; j++) {
    particle->u[j] = load(steps, b->controls, n * NU + j);
    for (int i = 0; i <= j; i++)
      particle->curvature[j][i] =
          load(steps, b->control_hessian, (n * NU + j) * NU + i) / *b->temperature;
  }
}

/* Fills in the kernel of each pair, and returns 1 / L by the median heuristic. */
INLINE vec find_kernel(const Particle *all, int64_t modes, vec *kernel) {
  const int64_t pairs = modes * (modes - 1) / 2;
  for (int64_t n = 0; n < modes; n++)
    for (int64_t s = 0; s < n; s++) {
      vec square = splat(0.0);
      for (int j = 0; j < NU; j++)
        square += (all[n].u[j] - all[s].u[j]) * (all[n].u[j] - all[s].u[j]);
      kernel[pair_of(n, s)] = lane_abs(square);
    }
  const vec sharpness = 1.0 / larger(splat(1e-12), median(kernel, pairs) / log(modes));
  for (int64_t i = 0; i < pairs; i++) kernel[i] = lane_exp(-kernel[i] * sharpness);
  return sharpness;
}

/* w of mode s (eq. 16). */
INLINE void find_direction(const Particle *all, int64_t modes, int64_t s, const vec *kernel,
                           vec *direction) {
  memcpy(direction, all[s].coefficient, sizeof all[s].coefficient);
  for (int64_t n = 0; n < modes; n++)
    for (int j = 0; n != s && j < NU; j++)
      direction[j] += all[n].coefficient[j] * kernel[pair_of(n, s)];
}

static void stein(const void *buffers, Lanes steps, int64_t modes) {
  const SteinBuffers *b = buffers;
  SCRATCH(Particle, all, modes)
  SCRATCH(vec, kernel, modes * (modes - 1) / 2)
  for (int64_t n = 0; n < modes; n++) load_particle(b, steps, n, &all[n]);
  const vec sharpness = find_kernel(all, modes, kernel);
  for (int64_t s = 0; s < modes; s++) find_coefficient(all, modes, s, kernel, 2.0 * sharpness);
  for (int64_t s = 0; s < modes; s++) {
    vec direction[NU];
    find_direction(all, modes, s, kernel, direction);
    for (int j = 0; j < NU; j++) store(steps, b->direction, s * NU + j, direction[j]);
  }
}
/* Steps and modes change places here. */
ENTRY(stein)
