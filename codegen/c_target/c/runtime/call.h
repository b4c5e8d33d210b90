/* One call of a problem's sweep. */

enum { MOST_BUFFERS = 24 };

typedef void Sweep(const void *buffers, int64_t horizon, int64_t modes, int64_t item);

/* The fields of `SweepSize`, in order. */
typedef struct {
  int64_t horizon, modes, groups, operations;
} SweepSize;

/* The buffers are the inputs and then the outputs. One that is not wanted is null. */
typedef struct {
  Sweep *sweep;
  SweepSize size;
  void *buffers[MOST_BUFFERS];
} Call;

/* An item is a group of samples, or else a vector of modes. */
INLINE int64_t items_of(const Call *call) {
  return call->size.groups ? call->size.groups : (call->size.modes + LANES - 1) / LANES;
}

INLINE void run_item(const Call *call, int64_t item) {
  call->sweep(call->buffers, call->size.horizon, call->size.modes, item);
}
