/* Runs the engine, as the list of array instructions that `codegen/interpreter` makes of it. */

/* The buffers' addresses follow, with -1 for one that is not wanted. */
typedef struct {
  int64_t sweep;
  SweepSize size;
  int64_t buffers, addresses[];
} SweepCall;

LARGE void call_sweep(const SweepCall *given, Sweep *const *sweeps, double *memory) {
  Call call = {sweeps[given->sweep], given->size};
  for (int64_t i = 0; i < given->buffers; i++)
    call.buffers[i] = given->addresses[i] < 0 ? 0 : memory + given->addresses[i];
  run_sweep(&call);
}

/* It is taken if the condition is zero. */
typedef struct {
  int64_t target, condition;
} Jump;

/* An instruction is its operation, its length in words, and then its record. */
void svddp_interpret(const int64_t *code, double *memory, Sweep *const *sweeps) {
  for (const int64_t *next = code;;) {
    const int64_t op = next[0];
    const void *record = next + 2;
    next += next[1];
    if (op < COPY) {
      elementwise(op, *(const Elementwise *)record, memory);
      continue;
    }
    const Copy *copy = record;
    const Indexed *indexed = record;
    const Jump *jump = record;
    switch (op) {
      case COPY: copy_axes(memory + copy->to, memory + copy->from, copy->axes, copy->rank); break;
      case GATHER:
      case SCATTER:
        copy_indexed(op == GATHER, *indexed, (const Copy *)(indexed + 1), memory);
        break;
      case SUM:
      case LARGEST:
      case LEAST: reduce(op, *(const Reduction *)record, memory); break;
      case PLACE_OF_LEAST: place_of_least(*(const Reduction *)record, memory); break;
      case MATRIX_PRODUCT: multiply_matrices(*(const Product *)record, memory); break;
      case SORT: sort_numbers(*(const Sorting *)record, memory); break;
      case RANDOM_BITS:
      case RANDOM_KEYS: draw(op, *(const Draw *)record, memory); break;
      case SWEEP: call_sweep(record, sweeps, memory); break;
      case JUMP: next = code + jump->target; break;
      case JUMP_UNLESS: if (memory[jump->condition] == 0) next = code + jump->target; break;
      default: return; /* STOP */
    }
  }
}
