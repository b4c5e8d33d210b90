/* The functions of the header. They do what `MPC.step` does in Python around the same program. */

#define INITIALISED 0x7376646470u
enum { OWN_STATES = @NAME@_STATES, OWN_CONTROLS = @NAME@_CONTROLS };
enum { HORIZON = @NAME@_HORIZON };
/* The columns of `staged` that say when a step is. */
enum { TIME_COLUMN = 0, FOLLOWS_COLUMN = 3 };

/* Between two steps, the plans lie among the program's arguments in `numbers`. */
typedef struct {
  uint64_t magic;
  double time, budget, applied[OWN_CONTROLS];
  /* The steps since the plan was made. */
  int64_t age;
  int has_applied, has_plan;
  _Alignas(64) double numbers[PROGRAM_SIZE];
} Controller;
_Static_assert(sizeof(Controller) <= @NAME@_SIZE, "the header promises too little memory");

size_t @name@_size(void) { return @NAME@_SIZE; }

static int is_aligned(const void *memory) { return memory && (uintptr_t)memory % 64 == 0; }

static int is_usable(const void *memory) {
  return is_aligned(memory) && ((const Controller *)memory)->magic == INITIALISED;
}

void @name@_init(void *memory, uint64_t seed) {
  if (!is_aligned(memory)) return;
  Controller *c = memory;
  memset(c, 0, sizeof *c);
  memcpy(c->numbers, first_numbers, sizeof first_numbers);
#ifdef KEY_AT
  c->numbers[KEY_AT] = seed >> 32, c->numbers[KEY_AT + 1] = (uint32_t)seed;
#endif
  c->magic = INITIALISED;
  c->budget = INFINITY;
}

void @name@_limit_work(void *memory, double iterations) {
  if (is_usable(memory) && !isnan(iterations)) ((Controller *)memory)->budget = iterations;
}

static int all_finite(const double *numbers, int64_t count) {
  for (int64_t i = 0; i < count; i++)
    if (!isfinite(numbers[i])) return 0;
  return 1;
}

/* What the problem's functions read of the parameters. Returns whether they are valid. */
static int set_fixed(Controller *c, const double *parameters) {
  for (int64_t i = 0; i < @NAME@_PARAMETERS; i++) c->numbers[parameter_places[i]] = parameters[i];
  vec derived[ROOM(DERIVED)], weights[ROOM(SOFT_WEIGHTS)];
  of_parameters(c->numbers + FIXED_AT, derived, weights);
  for (int i = 0; i < DERIVED; i++) c->numbers[FIXED_AT + derived_entries[i]] = derived[i][0];
  for (int i = 0; i < SOFT_WEIGHTS; i++)
    if (!(weights[i][0] >= 0)) return 0;
  return 1;
}

/* The same for what changes along the horizon. Returns whether every step has a length. */
static int set_staged(Controller *c) {
  const double *fixed = c->numbers + FIXED_AT;
  double *row = c->numbers + STAGED_AT, time = c->time;
  row[FOLLOWS_COLUMN] = c->has_applied;
  for (int t = 0; t <= HORIZON; t++, row += STAGED) {
    vec whole[STAGED], length;
    row[TIME_COLUMN] = time;
    of_step(fixed, row, whole, &length);
    for (int i = 0; i < STAGED; i++) row[i] = whole[i][0];
    if (t < HORIZON && !(length[0] > 0)) return 0;
    time += length[0];
  }
  return 1;
}

/* A hidden state starts as a copy of a measured one, as the last control, or at zero. */
static void set_start(Controller *c, const double *state) {
  double known[OWN_STATES + OWN_CONTROLS + 1] = {0};
  memcpy(known, state, OWN_STATES * sizeof *state);
  memcpy(known + OWN_STATES, c->applied, sizeof c->applied);
  for (int i = 0; i < NX; i++) c->numbers[START_AT + i] = known[start_sources[i]];
}

static void fall_back(const Controller *c, const double *state, double *control) {
  const int64_t t = c->age < HORIZON ? c->age : HORIZON - 1;
  const double *expected = c->numbers + STATES_AT + t * NX, *bounds = c->numbers + BOUNDS_AT;
  for (int j = 0; j < OWN_CONTROLS; j++) {
    const double *gains = c->numbers + GAINS_AT + (t * NU + j) * NX;
    double u = c->numbers[CONTROLS_AT + t * NU + j], correction = 0;
    for (int i = 0; i < OWN_STATES; i++) correction += gains[i] * (state[i] - expected[i]);
    if (isfinite(correction)) u += correction;
    if (!c->has_plan) u = guessed_control[j];
    control[j] = fmin(fmax(u, bounds[j]), bounds[NU + j]);
  }
}

static int keep_plan(Controller *c, double *control) {
  memcpy(c->numbers + MEMORY_AT, c->numbers + NEW_MEMORY_AT, MEMORY_SIZE * sizeof(double));
  memcpy(control, c->numbers + CONTROL_AT, OWN_CONTROLS * sizeof *control);
  c->age = 0;
  c->has_plan = 1;
  return c->numbers[VIOLATION_AT] <= CONSTRAINT_TOLERANCE ? @NAME@_OK : @NAME@_INFEASIBLE;
}

int @name@_step(void *memory, const double *state, const double *parameters, double *control) {
  if (!is_usable(memory)) return @NAME@_BAD_MEMORY;
  if (!state || !all_finite(state, OWN_STATES)) return @NAME@_BAD_STATE;
  Controller *c = memory;
  if (!parameters) parameters = default_parameters;
  if (!all_finite(parameters, @NAME@_PARAMETERS) || !set_fixed(c, parameters) || !set_staged(c))
    return @NAME@_BAD_PARAMETERS;
  set_start(c, state);
  c->numbers[SHIFT_AT] = c->age;
  c->numbers[BUDGET_AT] = c->budget;
  Sweep *const sweeps[] = {SWEEP_LIST};
  svddp_interpret(instructions, c->numbers, sweeps);

  int status = @NAME@_FELL_BACK;
  if (all_finite(c->numbers + CONTROL_AT, NU)) status = keep_plan(c, c->applied);
  else fall_back(c, state, c->applied);
  memcpy(control, c->applied, sizeof c->applied);
  c->has_applied = 1;
  c->age += c->has_plan;
  c->time = c->numbers[STAGED_AT + STAGED + TIME_COLUMN];
  return status;
}

/* The first `columns` of each row, without the hidden entries. */
static void copy_rows(double *to, const double *from, int rows, int columns, int stride) {
  for (int row = 0; row < rows; row++)
    memcpy(to + row * columns, from + row * stride, columns * sizeof *to);
}

void @name@_plan(const void *memory, double *states, double *controls, double *gains) {
  if (!is_usable(memory)) return;
  const double *numbers = ((const Controller *)memory)->numbers;
  if (states) copy_rows(states, numbers + STATES_AT, HORIZON + 1, OWN_STATES, NX);
  if (controls) copy_rows(controls, numbers + CONTROLS_AT, HORIZON, OWN_CONTROLS, NU);
  for (int t = 0; gains && t < HORIZON; t++, gains += OWN_CONTROLS * OWN_STATES)
    copy_rows(gains, numbers + GAINS_AT + t * NU * NX, OWN_CONTROLS, OWN_STATES, NX);
}

double @name@_violation(const void *memory) {
  return is_usable(memory) ? ((const Controller *)memory)->numbers[VIOLATION_AT] : NAN;
}

void @name@_default_parameters(double *parameters) {
  for (int64_t i = 0; i < @NAME@_PARAMETERS; i++) parameters[i] = default_parameters[i];
}

const char *@name@_state_name(int entry) {
  return entry >= 0 && entry < OWN_STATES ? state_names[entry] : 0;
}

const char *@name@_control_name(int entry) {
  return entry >= 0 && entry < OWN_CONTROLS ? control_names[entry] : 0;
}

const char *@name@_parameter_name(int entry) {
  for (int i = 0; entry >= 0 && i < NAMED_PARAMETERS; i++)
    if (entry < parameter_ends[i]) return parameter_names[i];
  return 0;
}
