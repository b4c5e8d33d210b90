/* The Riccati step of a large model, as products of small blocks. Its matrices do not fit the first
   cache, so entry by entry it would wait for memory most of the time. */

/* With the factors, a block's sums fill the sixteen vector registers of AVX2. */
enum { BLOCK_ROWS = 3, BLOCK_COLUMNS = 4, SOLVED_COLUMNS = 8 };
#define EACH(i, count) _Pragma("GCC unroll 8") for (int i = 0; i < (count); i++)

/* The start of each block. The last one overlaps the one before, so that all are whole. */
INLINE int next_block(int start, int size, int count) {
  if (start + size == count) return count;
  return start + 2 * size > count ? count - size : start + size;
}
#define EACH_BLOCK(start, size, count) \
  for (int start = 0; start < (count); start = next_block(start, size, count))

typedef struct {
  vec *entries;
  int stride;
} Matrix;
#define MATRIX(rows) ((Matrix){(vec *)(rows), sizeof *(rows) / sizeof(vec)})

/* With no register to spare, GCC would load a factor again for each of its products. */
INLINE vec in_register(vec value) {
#if LANES == 4
  __asm__ volatile("" : "+x"(value));
#endif
  return value;
}

INLINE void multiply_block(Matrix product, Matrix left, Matrix right, int depth, int row, int column) {
  vec sums[BLOCK_ROWS][BLOCK_COLUMNS];
  EACH(i, BLOCK_ROWS) EACH(j, BLOCK_COLUMNS) sums[i][j] = splat(0.0);
  const vec *a = left.entries + row, *b = right.entries + column;
  for (int k = 0; k < depth; k++, a += left.stride, b += right.stride) {
    vec factors[BLOCK_ROWS];
    EACH(i, BLOCK_ROWS) factors[i] = in_register(a[i]);
    EACH(j, BLOCK_COLUMNS) {
      const vec other = in_register(b[j]);
      EACH(i, BLOCK_ROWS) sums[i][j] += factors[i] * other;
    }
  }
  vec *corner = product.entries + row * product.stride + column;
  EACH(i, BLOCK_ROWS) EACH(j, BLOCK_COLUMNS) corner[i * product.stride + j] = sums[i][j];
}

/* product = left' right, for factors of `depth` rows. With `is_lower`, blocks above the diagonal
   are left out. */
LARGE void multiply(Matrix product, int rows, int columns, Matrix left, Matrix right, int depth,
                    int is_lower) {
  EACH_BLOCK(column, BLOCK_COLUMNS, columns) EACH_BLOCK(row, BLOCK_ROWS, rows)
    if (!is_lower || column < row + BLOCK_ROWS) multiply_block(product, left, right, depth, row, column);
}

#ifdef LEADERS
/* A semi-implicit step has rows of F that are e_i plus a multiple of another row, their leader.
   Then F = E D + P, where D holds the other rows, and P is 1 on the followers' diagonal. The
   generated tables give each row's place in D, or else its leader's place and that multiple. */
typedef struct {
  vec D[LEADERS][NZ], EV[LEADERS][NX], EVE[LEADERS][LEADERS], G[LEADERS][NZ];
} Factored;

INLINE void fold_followers(Factored *f, const Riccati *r, const double *fixed) {
  for (int i = 0; i < NX; i++)
    if (follower_factors[i] < 0) memcpy(f->EV[leader_places[i]], r->V[i], sizeof r->V[i]);
  for (int i = 0; i < NX; i++)
    for (int j = 0; follower_factors[i] >= 0 && j < NX; j++)
      f->EV[leader_places[i]][j] += fixed[follower_factors[i]] * r->V[i][j];
  memset(f->EVE, 0, sizeof f->EVE);
  for (int k = 0; k < LEADERS; k++)
    for (int j = 0; j < NX; j++)
      f->EVE[k][leader_places[j]] +=
          (follower_factors[j] < 0 ? 1.0 : fixed[follower_factors[j]]) * f->EV[k][j];
}

/* Q = F' V F = D' G + P E V' D + P V P, where G = E' V F. */
LARGE void multiply_value_hessian(Riccati *r, const vec *F, const double *fixed) {
  SCRATCH(Factored, f, 1)
  memset(f->D, 0, sizeof f->D);
  for (int k = 0; k < LEADING_ENTRIES; k++) (&f->D[0][0])[leading_places[k]] = F[leading_entries[k]];
  fold_followers(f, r, fixed);
  multiply(MATRIX(f->G), LEADERS, NZ, MATRIX(f->EVE), MATRIX(f->D), LEADERS, 0);
  for (int k = 0; k < LEADERS; k++)
    for (int j = 0; j < FOLLOWERS_END; j++)
      if (follower_factors[j] >= 0) f->G[k][j] += f->EV[k][j];
  multiply(MATRIX(r->Q), NZ, NZ, MATRIX(f->D), MATRIX(f->G), LEADERS, 1);
  multiply(MATRIX(r->VF), FOLLOWERS_END, FOLLOWERS_END, MATRIX(f->EV), MATRIX(f->D), LEADERS, 1);
  for (int i = 0; i < FOLLOWERS_END; i++)
    for (int j = 0; follower_factors[i] >= 0 && j <= i; j++)
      r->Q[i][j] += follower_factors[j] < 0 ? r->VF[i][j] : r->VF[i][j] + r->V[i][j];
}
#endif

/* `solve_column` for a few columns at once. Here the rows of `whitened` and `scaled` are controls. */
INLINE void solve_gain_columns(const Riccati *r, vec (*whitened)[NX], vec (*scaled)[NX], int first,
                               vec gains[NU][SOLVED_COLUMNS]) {
  vec sums[SOLVED_COLUMNS];
  for (int j = 0; j < NU; j++) {
    EACH(c, SOLVED_COLUMNS) sums[c] = r->Q[NX + j][first + c];
    for (int k = 0; k < j; k++)
      EACH(c, SOLVED_COLUMNS) sums[c] -= r->factor[j][k] * whitened[k][first + c];
    EACH(c, SOLVED_COLUMNS) whitened[j][first + c] = sums[c];
    EACH(c, SOLVED_COLUMNS) scaled[j][first + c] = sums[c] * r->inverse_pivot[j];
  }
  for (int j = NU - 1; j >= 0; j--) {
    EACH(c, SOLVED_COLUMNS) sums[c] = -scaled[j][first + c];
    for (int k = j + 1; k < NU; k++) EACH(c, SOLVED_COLUMNS) sums[c] -= r->factor[k][j] * gains[k][c];
    EACH(c, SOLVED_COLUMNS) gains[j][c] = sums[c];
  }
}

LARGE void eliminate_all_controls(Riccati *r, Lanes lanes, double *gains, int64_t t) {
  vec(*whitened)[NX] = (void *)r->whitened, (*scaled)[NX] = (void *)r->scaled;
  EACH_BLOCK(first, SOLVED_COLUMNS, NX) {
    vec columns[NU][SOLVED_COLUMNS];
    solve_gain_columns(r, whitened, scaled, first, columns);
    for (int j = 0; j < NU; j++)
      for (int c = 0; c < SOLVED_COLUMNS; c++)
        store(lanes, gains, (t * NU + j) * NX + first + c, columns[j][c]);
  }
  memcpy(r->Vx, r->Qz, sizeof r->Vx);
  for (int j = 0; j < NU; j++)
    for (int i = 0; i < NX; i++) r->Vx[i] -= whitened[j][i] * r->scaled[NX][j];
  multiply(MATRIX(r->V), NX, NX, MATRIX(whitened), MATRIX(scaled), NU, 1);
  for (int i = 0; i < NX; i++)
    for (int k = 0; k <= i; k++) r->V[i][k] = r->V[k][i] = r->Q[i][k] - r->V[i][k];
}
