/* The interpreter's operations on arrays. Each takes the words of its instruction as a record.
   An address counts numbers from the start of the memory. See `interpreter/instructions.py`. */

INLINE vec read_vector(const double *from) {
  vec value;
  memcpy(&value, from, sizeof value);
  return value;
}

INLINE void write_vector(double *to, vec value) { memcpy(to, &value, sizeof value); }

/* Unlike `larger` and `smaller`, these pass on a NaN in either operand. */
INLINE vec maximum(vec a, vec b) { return choose(a != a, a, larger(a, b)); }
INLINE vec minimum(vec a, vec b) { return choose(a != a, a, smaller(a, b)); }

/* Towards zero, and zero for NaN. */
INLINE vec whole_part(vec x) {
  const vec size = lane_abs(x), nearest = (size + 0x1p52) - 0x1p52;
  const vec below = choose(size < 0x1p52, nearest - truth(nearest > size), size);
  return choose(x != x, splat(0.0), lane_copysign(below, x));
}

/* Entry i is at `address + (i & wrap)`. With no wrap at all, the operand is one number. */
typedef struct {
  int64_t address, wrap;
} Operand;

typedef struct {
  int64_t count, result;
  Operand a, b, c;
} Elementwise;

INLINE vec operand_at(const double *memory, Operand operand, int64_t i) {
  const double *from = memory + operand.address;
  return operand.wrap ? read_vector(from + (i & operand.wrap)) : splat(*from);
}

/* On a long array, the commonest operations get loops with no branch in them. An operand that is
   one number is read from a vector of its own. Returns whether `op` is one of those. */
LARGE int long_elementwise(int64_t op, Elementwise e, double *memory) {
  const vec single[3] = {splat(memory[e.a.address]), splat(memory[e.b.address]),
                         splat(memory[e.c.address])};
  const double *first = e.a.wrap ? memory + e.a.address : (const double *)single;
  const double *second = e.b.wrap ? memory + e.b.address : (const double *)(single + 1);
  const double *third = e.c.wrap ? memory + e.c.address : (const double *)(single + 2);
  double *to = memory + e.result;
#define LOOP(result)                                                                             \
  for (int64_t i = 0; i < e.count; i += LANES) {                                                 \
    const vec a = read_vector(first + (i & e.a.wrap)), b = read_vector(second + (i & e.b.wrap)); \
    write_vector(to + i, result);                                                                \
  }                                                                                              \
  return 1;
  switch (op) {
    case ADD: LOOP(a + b)
    case SUBTRACT: LOOP(a - b)
    case MULTIPLY: LOOP(a * b)
    case DIVIDE: LOOP(a / b)
    case MAXIMUM: LOOP(maximum(a, b))
    case MINIMUM: LOOP(minimum(a, b))
    case SELECT: LOOP(choose(a != 0.0, read_vector(third + (i & e.c.wrap)), b))
    case NEGATE: LOOP(-a)
    case ABSOLUTE: LOOP(lane_abs(a))
    case IS_FINITE: LOOP(truth(lane_abs(a) < INFINITY))
    default: return 0;
  }
}

INLINE void elementwise(int64_t op, Elementwise e, double *memory) {
  if (e.count > 8 * LANES && long_elementwise(op, e, memory)) return;
  for (int64_t i = 0; i < e.count; i += LANES) {
    const vec a = operand_at(memory, e.a, i), b = operand_at(memory, e.b, i);
    vec result;
    switch (op) {
      case ADD: result = a + b; break;
      case SUBTRACT: result = a - b; break;
      case MULTIPLY: result = a * b; break;
      case DIVIDE: result = a / b; break;
      case MAXIMUM: result = maximum(a, b); break;
      case MINIMUM: result = minimum(a, b); break;
      case LESS: result = truth(a < b); break;
      case LESS_OR_EQUAL: result = truth(a <= b); break;
      case EQUAL: result = truth(a == b); break;
      case NOT_EQUAL: result = truth(a != b); break;
      case SELECT: result = choose(a != 0.0, operand_at(memory, e.c, i), b); break;
      case NEGATE: result = -a; break;
      case ABSOLUTE: result = lane_abs(a); break;
      case IS_FINITE: result = truth(lane_abs(a) < INFINITY); break;
      case WHOLE_PART: result = whole_part(a); break;
      case SQUARE_ROOT: result = lane_sqrt(a); break;
      case EXPONENTIAL: result = lane_exp(a); break;
      case LOGARITHM: result = lane_log(a); break;
      case COSINE: result = lane_angle(a).cos; break;
      case INVERSE_ERF: result = lane_inverse_erf(a); break;
      case POWER: result = each_pair(pow, a, b); break;
      case REMAINDER: result = each_pair(fmod, a, b); break;
      case BITWISE_OR: result = (vec)((bits)a | (bits)b); break;
      default: result = (vec)((bits)a >> ((bits)b & 63)); /* SHIFT_RIGHT */
    }
    write_vector(memory + e.result + i, result);
  }
}

typedef struct {
  int64_t count, to_stride, from_stride;
} Axis;

/* At least two axes, the outermost first. */
typedef struct {
  int64_t to, from, rank;
  Axis axes[];
} Copy;

LARGE void copy_axes(double *to, const double *from, const Axis *axes, int64_t rank) {
  const Axis outer = axes[0], inner = axes[1];
  for (int64_t row = 0; row < outer.count; row++) {
    int64_t i = 0;
    if (rank > 2) {
      copy_axes(to, from, axes + 1, rank - 1);
      i = inner.count;
    } else if (inner.to_stride == 1 && inner.from_stride == 1) {
      for (; i + LANES <= inner.count; i += LANES) write_vector(to + i, read_vector(from + i));
    } else if (inner.to_stride == 1 && inner.from_stride == 0) {
      for (; i + LANES <= inner.count; i += LANES) write_vector(to + i, splat(*from));
    }
    for (; i < inner.count; i++) to[i * inner.to_stride] = from[i * inner.from_stride];
    to += outer.to_stride;
    from += outer.from_stride;
  }
}

/* A `Copy` follows. It is done `count` times, moved by an offset on one side and by `stride` on
   the other. A negative offset leaves its slice out. */
typedef struct {
  int64_t count, offsets, stride;
} Indexed;

INLINE void copy_indexed(int gathers, Indexed indexed, const Copy *copy, double *memory) {
  for (int64_t slice = 0; slice < indexed.count; slice++) {
    const int64_t offset = memory[indexed.offsets + slice], step = slice * indexed.stride;
    double *to = memory + copy->to + (gathers ? step : offset);
    const double *from = memory + copy->from + (gathers ? offset : step);
    if (offset >= 0) copy_axes(to, from, copy->axes, copy->rank);
  }
}

/* Over the middle axis of an array of shape (outer, count, inner). */
typedef struct {
  int64_t result, operand, outer, count, inner;
} Reduction;

INLINE vec combined(int64_t op, vec a, vec b) {
  return op == SUM ? a + b : op == LARGEST ? maximum(a, b) : minimum(a, b);
}

LARGE void reduce(int64_t op, Reduction r, double *memory) {
  const int64_t width = r.inner % LANES ? 1 : LANES;
  for (int64_t row = 0; row < r.outer; row++)
    for (int64_t column = 0; column < r.inner; column += width) {
      const double *from = memory + r.operand + row * r.count * r.inner + column;
      double *to = memory + r.result + row * r.inner + column;
      vec total = read_vector(from);
      for (int64_t i = 1; i < r.count; i++)
        total = combined(op, total, read_vector(from + i * r.inner));
      if (width == 1) *to = total[0];
      else write_vector(to, total);
    }
}

/* The first of the smallest entries, or the first NaN. */
LARGE void place_of_least(Reduction r, double *memory) {
  for (int64_t i = 0; i < r.outer * r.inner; i++) {
    const double *from = memory + r.operand + i / r.inner * r.count * r.inner + i % r.inner;
    int64_t place = 0;
    for (int64_t k = 1; k < r.count && !isnan(from[place * r.inner]); k++)
      if (!(from[k * r.inner] >= from[place * r.inner])) place = k;
    memory[r.result + i] = place;
  }
}

/* Of matrices of shapes (rows, terms) and (terms, columns). */
typedef struct {
  int64_t result, left, right, rows, terms, columns;
} Product;

LARGE void multiply_matrices(Product p, double *memory) {
  for (int64_t row = 0; row < p.rows; row++)
    for (int64_t column = 0; column < p.columns; column += LANES) {
      const double *left = memory + p.left + row * p.terms, *right = memory + p.right + column;
      vec total = splat(0.0);
      for (int64_t k = 0; k < p.terms; k++) total += left[k] * read_vector(right + k * p.columns);
      EACH_LANE if (column + lane < p.columns)
        memory[p.result + row * p.columns + column + lane] = total[lane];
    }
}

typedef struct {
  int64_t address, count;
} Sorting;

/* NaN comes last. */
INLINE int precedes(double a, double b) { return a < b || (a == a && b != b); }

/* Shell's method, since `qsort` may use the heap. */
LARGE void sort_numbers(Sorting sorting, double *memory) {
  double *numbers = memory + sorting.address;
  for (int64_t gap = sorting.count; gap > 1;) {
    gap = gap < 5 ? 1 : gap * 5 / 11;
    for (int64_t i = gap; i < sorting.count; i++) {
      const double number = numbers[i];
      int64_t place = i;
      for (; place >= gap && precedes(number, numbers[place - gap]); place -= gap)
        numbers[place] = numbers[place - gap];
      numbers[place] = number;
    }
  }
}

typedef struct {
  int64_t result, key, count;
} Draw;

/* Threefry-2x32 with 20 rounds (Salmon and others, 2011), which is JAX's default generator. */
LARGE uint64_t threefry(const double *key, uint64_t counter) {
  static const int rotations[8] = {13, 15, 26, 6, 17, 29, 16, 24};
  const uint32_t first = key[0], second = key[1];
  const uint32_t keys[3] = {first, second, first ^ second ^ 0x1BD11BDA};
  uint32_t high = (counter >> 32) + first, low = counter + second;
  _Pragma("GCC unroll 20") for (int round = 0; round < 20; round++) {
    const int rotation = rotations[round % 8], injection = round / 4 + 1;
    high += low;
    low = (low << rotation | low >> (32 - rotation)) ^ high;
    if (round % 4 == 3) high += keys[injection % 3], low += keys[(injection + 1) % 3] + injection;
  }
  return (uint64_t)high << 32 | low;
}

INLINE void draw(int64_t op, Draw d, double *memory) {
  double *to = memory + d.result;
  for (int64_t i = 0; i < d.count; i++) {
    const uint64_t drawn = threefry(memory + d.key, i);
    if (op == RANDOM_BITS) memcpy(to + i, &drawn, sizeof drawn);
    else to[2 * i] = drawn >> 32, to[2 * i + 1] = (uint32_t)drawn;
  }
}
