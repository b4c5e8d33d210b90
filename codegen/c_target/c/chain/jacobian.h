/* A step's value and Jacobian, chained through the forward dynamics of its links.

   The variables w are the accelerations of all links, then z. The generated `chain_slopes` gives the
   sparse Jacobian by w of these rows: for each link its displacements, velocities, accelerations and
   force, and last the next state. */

enum { FORCE = VARIABLE_KINDS };
#define VARIABLES (ACCELERATIONS + NZ)
/* Products work on blocks of columns, so each row is padded to whole blocks. */
#define PADDED_NZ ((NZ + BLOCK - 1) / BLOCK * BLOCK)
#define WIDTH (ACCELERATIONS + PADDED_NZ)

/* `coupled` lists the earlier accelerations that this link reads. */
typedef struct {
  const Tree *tree;
  void (*arguments)(const vec *w, const double *fixed, const double *staged, vec *positions,
                    vec *velocities, vec *force, vec *added_mass);
  int first_acceleration, first_row, added_entries, couplings;
  const int *added_rows, *added_columns, *coupled;
} Link;

/* The generated tables of the links, and of the sparse matrices. */
static const Link links[LINKS];
static const int slope_starts[ROWS + 1], slope_columns[SLOPES];
static const int jacobian_rows[JACOBIAN_ENTRIES], jacobian_columns[JACOBIAN_ENTRIES];

#define EACH_SLOPE(k, row) for (int k = slope_starts[row]; k < slope_starts[(row) + 1]; k++)

INLINE int link_row(const Link *link, int kind, int i) {
  return link->first_row + kind * link->tree->size + i;
}

/* Writes the link's accelerations into w. */
LARGE void accelerate(const Link *link, Motion *m, vec *w, const double *fixed, const double *staged,
                      vec *velocities) {
  vec positions[MOST_POSITIONS], force[MOST_SIZE], added_mass[MOST_ADDED];
  link->arguments(w, fixed, staged, positions, velocities, force, added_mass);
  place_bodies(m, link->tree, fixed, positions);
  move_bodies(m, velocities, 0);
  subtract_joint_forces(m, force);
  fill_mass_matrix(m);
  for (int k = 0; k < link->added_entries; k++)
    m->mass[link->added_rows[k]][link->added_columns[k]] += added_mass[k];
  factorise_mass_matrix(m);
  divide_by_mass(m, force);
  memcpy(w + link->first_acceleration, force, link->tree->size * sizeof(vec));
}

APART void running_values(const vec *z, const double *fixed, const double *staged, vec *cost,
                          vec *next) {
  vec w[VARIABLES], velocities[MOST_SIZE];
  Motion motion;
  memcpy(w + ACCELERATIONS, z, NZ * sizeof(vec));
  for (int s = 0; s < LINKS; s++) accelerate(links + s, &motion, w, fixed, staged, velocities);
  chain_values(w, fixed, staged, cost, next);
}

/* A row of `derivatives` belongs to an acceleration. Its first entries are the partial derivatives of
   that entry of `force - inverse dynamics` by earlier accelerations. The others are the total
   derivatives of the acceleration by z. */
typedef struct {
  vec w[VARIABLES], slopes[SLOPES], derivatives[ACCELERATIONS][WIDTH];
  Motion motion[LINKS];
  FirstOrder first[LINKS];
} Linearisation;

/* sum[0..BLOCK) += factors[stride * i] * rows[i][0..BLOCK) for each i of the list. */
LARGE void add_block_product(vec *restrict sum, const vec *factors, int stride, const vec *rows,
                             const int *list, int count) {
  vec total[BLOCK];
  EACH_COLUMN(c, BLOCK) total[c] = sum[c];
  for (int k = 0; k < count; k++) {
    const vec factor = factors[stride * list[k]], *row = rows + WIDTH * list[k];
    EACH_COLUMN(c, BLOCK) total[c] += factor * row[c];
  }
  EACH_COLUMN(c, BLOCK) sum[c] = total[c];
}

/* The partial derivatives by w of the link's `force - inverse dynamics`. */
INLINE void fill_partials(Linearisation *l, const Link *link, const FirstOrder *first) {
  const int size = link->tree->size;
  vec(*rows)[WIDTH] = l->derivatives + link->first_acceleration;
  memset(rows, 0, size * sizeof *rows);
  for (int i = 0; i < size; i++)
    EACH_SLOPE(k, link_row(link, FORCE, i)) rows[i][slope_columns[k]] = l->slopes[k];
  for (int kind = BY_POSITION; kind <= BY_VELOCITY; kind++)
    for (int j = 0; j < size; j++) EACH_SLOPE(k, link_row(link, kind, j)) {
      const vec slope = l->slopes[k], *partials = first->partials[kind][j];
      vec *column = rows[0] + slope_columns[k];
      for (int i = 0; i < size; i++) column[WIDTH * i] -= slope * partials[i];
    }
}

/* The derivative of forward dynamics is that of `force - inverse dynamics`, divided by the mass. */
INLINE void differentiate_link(Linearisation *l, int s) {
  const Link *link = links + s;
  vec(*rows)[WIDTH] = l->derivatives + link->first_acceleration;
  fill_partials(l, link, l->first + s);
  for (int c = ACCELERATIONS; c < WIDTH; c += BLOCK) {
    for (int i = 0; link->couplings && i < link->tree->size; i++)
      add_block_product(rows[i] + c, rows[i], 1, l->derivatives[0] + c, link->coupled, link->couplings);
    solve_columns(l->motion + s, rows[0] + c, WIDTH, BLOCK);
  }
}

LARGE void linearise_chain(Linearisation *l, const vec *z, const double *fixed, const double *staged) {
  vec velocities[MOST_SIZE];
  memcpy(l->w + ACCELERATIONS, z, NZ * sizeof(vec));
  for (int s = 0; s < LINKS; s++) {
    accelerate(links + s, l->motion + s, l->w, fixed, staged, velocities);
    move_bodies(l->motion + s, velocities, l->w + links[s].first_acceleration);
    differentiate_bodies(l->motion + s, l->first + s);
  }
  chain_slopes(l->w, fixed, staged, l->slopes);
  for (int s = 0; s < LINKS; s++) differentiate_link(l, s);
}

/* The total derivative by z of entry i of the next state. */
INLINE void fill_next_row(const Linearisation *l, int i, vec *row) {
  vec factors[ACCELERATIONS];
  int list[ACCELERATIONS], count = 0;
  memset(row, 0, PADDED_NZ * sizeof(vec));
  EACH_SLOPE(k, ROWS - NX + i) {
    const int column = slope_columns[k];
    if (column >= ACCELERATIONS) row[column - ACCELERATIONS] = l->slopes[k];
    else factors[column] = l->slopes[k], list[count++] = column;
  }
  for (int c = 0; count && c < PADDED_NZ; c += BLOCK)
    add_block_product(row + c, factors, 1, l->derivatives[0] + ACCELERATIONS + c, list, count);
}

typedef struct {
  Linearisation linearisation;
  vec rows[NX][PADDED_NZ];
} JacobianWork;

APART void chain_jacobian(const vec *z, const double *fixed, const double *staged, vec *jacobian) {
  SCRATCH(JacobianWork, work, 1)
  linearise_chain(&work->linearisation, z, fixed, staged);
  for (int i = 0; i < NX; i++) fill_next_row(&work->linearisation, i, work->rows[i]);
  for (int k = 0; k < JACOBIAN_ENTRIES; k++)
    jacobian[k] = work->rows[jacobian_rows[k]][jacobian_columns[k]];
}
