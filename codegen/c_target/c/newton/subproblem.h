/* What all sweeps of the interior point read. The records are those of `sweeps/newton.py`. */

#define MODES 8
#if NX <= 16
#define MEDIUM_UNROLL _Pragma("GCC unroll 16")
#else
#define MEDIUM_UNROLL
#endif
enum { IDLE, INEQUALITY, EQUALITY, FIXED };

/* Rows come in four groups. Tables have one entry for each row, and iterates one for each step. */
enum {
  FIRST_BOUND_ROW = RUNNING_ROWS + TERMINAL_ROWS,
  FIRST_GAP_ROW = FIRST_BOUND_ROW + 2 * NU,
  TABLE_ROWS = FIRST_GAP_ROW + NX,
};
enum { SCALE, INVERSE_SCALE, COMPLIANCE, STIFFNESS };

typedef struct {
  double *states, *controls, *slacks, *multipliers;
} IterateBuffers;

typedef struct {
  const double *fixed, *staged, *kinds, *bounds, *tables, *elastic, *barrier;
  IterateBuffers iterate;
} SubproblemBuffers;

/* One vector of modes at step t. */
typedef struct {
  SubproblemBuffers b;
  Lanes lanes;
  int64_t t, horizon;
  vec elastic, barrier;
} Stage;

/* Where a row stands in the tables and in the iterate. */
typedef struct {
  int64_t row, entry;
} Place;

INLINE Stage first_stage(const void *buffers, Lanes some, int64_t horizon) {
  const SubproblemBuffers *b = buffers;
  const Lanes lanes = {MODES, some.first, LANES};
  return (Stage){*b, lanes, 0, horizon, load(lanes, b->elastic, 0), load(lanes, b->barrier, 0)};
}

INLINE const double *staged(const Stage *s) { return s->b.staged + s->t * STAGED; }

INLINE const double *instance_data(const Stage *s, Block block, int instance) {
  return (block.per_step ? staged(s) : s->b.fixed) + block.data_start + instance * block.data_size;
}

INLINE int instances(const Stage *s, Block block) {
  return block.skips_start && s->t == 0 ? 0 : block.count;
}

INLINE Place block_place(const Stage *s, Block block, int instance, int i) {
  const int64_t row = block.row_start + instance * block.width + i;
  return (Place){row + (s->t == s->horizon) * RUNNING_ROWS, row + s->t * RUNNING_ROWS};
}

/* Bound k is the lower one of control k, or the upper one of control k - NU. */
INLINE Place bound_place(const Stage *s, int k) {
  const int64_t first = s->horizon * RUNNING_ROWS + TERMINAL_ROWS;
  return (Place){FIRST_BOUND_ROW + k, first + s->t * 2 * NU + k};
}

INLINE Place gap_place(const Stage *s, int64_t t, int i) {
  const int64_t first = s->horizon * (RUNNING_ROWS + 2 * NU) + TERMINAL_ROWS;
  return (Place){FIRST_GAP_ROW + i, first + t * NX + i};
}

INLINE int kind_at(const Stage *s, Place place) { return (int)s->b.kinds[place.entry]; }

INLINE vec table(const Stage *s, int which, Place place) {
  return load(s->lanes, s->b.tables, which * TABLE_ROWS + place.row);
}

INLINE vec variable_table(const Stage *s, int which, int j) {
  return table(s, which, (Place){j < NX ? FIRST_GAP_ROW + j : FIRST_BOUND_ROW + j - NX});
}

INLINE vec bound_residual(const Stage *s, int k, const vec *z) {
  return k < NU ? s->b.bounds[k] - z[NX + k] : z[NX + k - NU] - s->b.bounds[k];
}

/* z = (x, u) at this stage; at the end it is x alone. */
INLINE void load_variables(const Stage *s, IterateBuffers from, vec *z) {
  UNROLL for (int i = 0; i < NX; i++) z[i] = load(s->lanes, from.states, s->t * NX + i);
  if (s->t == s->horizon) return;
  UNROLL for (int j = 0; j < NU; j++) z[NX + j] = load(s->lanes, from.controls, s->t * NU + j);
}

INLINE void store_variables(const Stage *s, IterateBuffers to, const vec *z) {
  UNROLL for (int i = 0; i < NX; i++) store(s->lanes, to.states, s->t * NX + i, z[i]);
  if (s->t == s->horizon) return;
  UNROLL for (int j = 0; j < NU; j++) store(s->lanes, to.controls, s->t * NU + j, z[NX + j]);
}

/* A row's part of the Newton system, with its slack eliminated: if the row changes by `change`,
   its multiplier changes by weight * change + offset + barrier * centring. */
typedef struct {
  vec slack, multiplier, compliance, infeasibility, residual, weight, offset, centring;
} Row;

INLINE Row condensed(const Stage *s, Place place, int equality, vec value) {
  Row row;
  row.slack = equality ? splat(0.0) : load(s->lanes, s->b.iterate.slacks, place.entry);
  row.multiplier = load(s->lanes, s->b.iterate.multipliers, place.entry);
  row.compliance = table(s, COMPLIANCE, place);
  row.infeasibility = value + row.slack;
  const vec stretch = row.compliance * row.multiplier;
  row.residual = row.infeasibility - s->elastic * stretch;
  row.centring = equality ? splat(0.0) : 1.0 / (row.slack + stretch);
  row.weight = equality ? table(s, STIFFNESS, place) : row.multiplier * row.centring;
  row.offset = row.weight * (row.residual - row.slack);
  return row;
}

/* The sums of `Merit`. The slacks are multiplied, so that one logarithm serves them all. */
typedef struct {
  vec cost, product, exponent, infeasibility, penalty, multiplier_term;
} Merit;
enum { MERIT_FIELDS = 5 };

INLINE Merit no_merit(void) { return (Merit){.product = splat(1.0)}; }

INLINE void add_to_merit(Merit *merit, const Stage *s, Place place, int equality, vec slack,
                         vec infeasibility) {
  merit->infeasibility += lane_abs(infeasibility) * table(s, INVERSE_SCALE, place);
  merit->penalty += infeasibility * infeasibility * table(s, STIFFNESS, place);
  if (equality) return;
  merit->product *= slack;
  rescale(&merit->product, &merit->exponent);
}

INLINE void store_merit(const Stage *s, double *to, Merit merit) {
  store(s->lanes, to, 0, merit.cost);
  store(s->lanes, to, 1, logarithm(merit.product, merit.exponent));
  store(s->lanes, to, 2, merit.infeasibility);
  store(s->lanes, to, 3, 0.5 * merit.penalty);
  store(s->lanes, to, 4, merit.multiplier_term);
}

/* What `linearise` keeps of a stage for `factorise`, and `factorise` for `direction`. */
typedef struct {
  vec jacobian[ROOM(JACOBIAN_ENTRIES)], hessian[ROOM(HESSIAN_ENTRIES)];
  vec curvature[ROOM(CURVATURE * HESSIAN_ENTRIES)], bound_weight[NU];
  vec gradient[NZ], offset[NZ], centring[NZ], gap[NX];
} Expansion;

typedef struct {
  vec feedforward[NU], Vx[NX], V[NX * (NX + 1) / 2];
} Factor;

_Static_assert(sizeof(Expansion) == EXPANSION_SIZE * sizeof(vec), "see `record_sizes`");
_Static_assert(sizeof(Factor) == FACTOR_SIZE * sizeof(vec), "see `record_sizes`");

/* Each vector of modes has its own T + 1 records. */
#define RECORD(type, buffer, s) \
  ((type *)(buffer) + (s)->lanes.first / LANES * ((s)->horizon + 1) + (s)->t)
