/* The Hessian by z of `costate' next state`, through the Lagrangian of the links' equations. */

/* The generated tables: where the entries of `chain_hessian` and of the result belong. */
static const int hessian_rows[ROOM(CHAIN_HESSIAN_ENTRIES)];
static const int hessian_columns[ROOM(CHAIN_HESSIAN_ENTRIES)];
static const int curvature_rows[ROOM(CURVATURE_ENTRIES)], curvature_columns[ROOM(CURVATURE_ENTRIES)];

/* The Lagrangian is `weights' rows - multipliers' inverse dynamics`, where each link's multipliers
   are the weights of its force. `half` plus its transpose is the Lagrangian's Hessian by w. */
typedef struct {
  Linearisation linearisation;
  SecondOrder second;
  vec weights[ROWS], entries[ROOM(CHAIN_HESSIAN_ENTRIES)], half[VARIABLES][WIDTH];
} HessianWork;

/* The multipliers make the Lagrangian stationary in the accelerations, from the last link back. */
INLINE void find_multipliers(const Linearisation *l, const vec *costate, vec *weights) {
  vec gradient[VARIABLES];
  memset(gradient, 0, sizeof gradient);
  for (int i = 0; i < NX; i++) {
    weights[ROWS - NX + i] = costate[i];
    EACH_SLOPE(k, ROWS - NX + i) gradient[slope_columns[k]] += costate[i] * l->slopes[k];
  }
  for (int s = LINKS - 1; s >= 0; s--) {
    const Link *link = links + s;
    vec *multipliers = gradient + link->first_acceleration;
    divide_by_mass(l->motion + s, multipliers);
    for (int i = 0; i < link->tree->size; i++) {
      const vec *partials = l->derivatives[link->first_acceleration + i];
      weights[link_row(link, FORCE, i)] = multipliers[i];
      for (int k = 0; k < link->couplings; k++)
        gradient[link->coupled[k]] += multipliers[i] * partials[link->coupled[k]];
    }
  }
}

/* The displacements and velocities are curved in w too, and are weighed by their gradients. */
INLINE void weigh_arguments(const Link *link, const FirstOrder *first, vec *weights) {
  const vec *multipliers = weights + link_row(link, FORCE, 0);
  for (int kind = BY_POSITION; kind <= BY_ACCELERATION; kind++)
    for (int j = 0; j < link->tree->size; j++) {
      vec weight = splat(0.0);
      for (int i = 0; kind != BY_ACCELERATION && i < link->tree->size; i++)
        weight -= first->partials[kind][j][i] * multipliers[i];
      weights[link_row(link, kind, j)] = weight;
    }
}

/* half -= entry * (the slopes of one row)' (those of the other) */
LARGE void subtract_outer_product(HessianWork *work, vec entry, int one, int other) {
  const vec *slopes = work->linearisation.slopes;
  EACH_SLOPE(k, one) EACH_SLOPE(l, other)
    work->half[slope_columns[k]][slope_columns[l]] -= entry * slopes[k] * slopes[l];
}

INLINE void subtract_hessian_row(HessianWork *work, int s, int k, int row_kind) {
  const Link *link = links + s;
  const Motion *m = work->linearisation.motion + s;
  const FirstOrder *first = work->linearisation.first + s;
  const FreedomLayout *freedom = link->tree->freedom;
  HessianRow row;
  fill_hessian_row(m, first, &work->second, k, row_kind, &row);
  for (int l = link->tree->body[freedom[k].body].last_freedom; l >= 0; l = freedom[l].previous)
    for (int kind = 0; kind < VARIABLE_KINDS; kind++) {
      const double share = hessian_share(row_kind, kind, freedom[l].body == freedom[k].body);
      if (share == 0) continue;
      const vec entry = hessian_entry(first, &work->second, &row, l, kind);
      subtract_outer_product(work, share * m->factors[k] * m->factors[l] * entry,
                             link_row(link, row_kind, freedom[k].column),
                             link_row(link, kind, freedom[l].column));
    }
}

LARGE void fill_lagrangian_hessian(HessianWork *work, const double *fixed, const double *staged) {
  Linearisation *l = &work->linearisation;
  memset(work->half, 0, sizeof work->half);
  chain_hessian(l->w, fixed, staged, work->weights, work->entries);
  for (int k = 0; k < CHAIN_HESSIAN_ENTRIES; k++)
    work->half[hessian_rows[k]][hessian_columns[k]] =
        (hessian_rows[k] == hessian_columns[k] ? 0.5 : 1.0) * work->entries[k];
  for (int s = 0; s < LINKS; s++) {
    const vec *multipliers = work->weights + link_row(links + s, FORCE, 0);
    start_second_order(l->motion + s, l->first + s, &work->second, multipliers);
    for (int k = 0; k < links[s].tree->freedoms; k++)
      for (int kind = 0; kind < VARIABLE_KINDS; kind++) subtract_hessian_row(work, s, k, kind);
  }
}

/* With D the accelerations' derivatives, adds D' (H_az + H_aa D / 2) to the block of z in `half`. */
LARGE void eliminate_accelerations(HessianWork *work) {
  vec(*half)[WIDTH] = work->half;
  const vec *derivatives = work->linearisation.derivatives[0];
  int all[ACCELERATIONS];
  for (int i = 0; i < ACCELERATIONS; i++) {
    all[i] = i;
    for (int j = 0; j < i; j++) half[i][j] = half[j][i] = 0.5 * (half[i][j] + half[j][i]);
    for (int j = ACCELERATIONS; j < VARIABLES; j++) half[i][j] += half[j][i];
  }
  for (int c = ACCELERATIONS; c < WIDTH; c += BLOCK) {
    for (int i = 0; i < ACCELERATIONS; i++)
      add_block_product(half[i] + c, half[i], 1, derivatives + c, all, ACCELERATIONS);
    for (int i = ACCELERATIONS; i < VARIABLES; i++)
      add_block_product(half[i] + c, derivatives + i, WIDTH, half[0] + c, all, ACCELERATIONS);
  }
}

APART void chain_curvature(const vec *z, const double *fixed, const double *staged,
                           const vec *costate, vec *curvature) {
  SCRATCH(HessianWork, work, 1)
  linearise_chain(&work->linearisation, z, fixed, staged);
  find_multipliers(&work->linearisation, costate, work->weights);
  for (int s = 0; s < LINKS; s++)
    weigh_arguments(links + s, work->linearisation.first + s, work->weights);
  fill_lagrangian_hessian(work, fixed, staged);
  eliminate_accelerations(work);
  for (int k = 0; k < CURVATURE_ENTRIES; k++) {
    const int i = ACCELERATIONS + curvature_rows[k], j = ACCELERATIONS + curvature_columns[k];
    curvature[k] = work->half[i][j] + work->half[j][i];
  }
}
