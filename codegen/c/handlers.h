/* The sweeps as XLA foreign functions. */
#include "xla/ffi/api/c_api.h"

typedef void Sweep(const void *buffers, Lanes lanes, int64_t horizon);

/* The position of the states among the arguments of both sweeps, and of the sampled controls. */
enum { STATES_ARGUMENT = 7, SAMPLES_ARGUMENT = 4, MOST_BUFFERS = 24 };

/* An array with no entries stands for an input or output that is not wanted. */
static void *data_or_null(const XLA_FFI_Buffer *buffer) {
  for (int64_t axis = 0; axis < buffer->rank; axis++)
    if (buffer->dims[axis] == 0) return 0;
  return buffer->data;
}

static int answer_metadata(XLA_FFI_CallFrame *frame) {
  XLA_FFI_Metadata_Extension *extension = (void *)frame->extension_start;
  if (!extension || extension->extension_base.type != XLA_FFI_Extension_Metadata) return 0;
  XLA_FFI_Metadata *metadata = extension->metadata;
  metadata->api_version.major_version = XLA_FFI_API_MAJOR;
  metadata->api_version.minor_version = XLA_FFI_API_MINOR;
  metadata->traits = 0;
  return 1;
}

static void collect(const XLA_FFI_CallFrame *frame, void **buffers) {
  for (int64_t i = 0; i < frame->args.size; i++) *buffers++ = data_or_null(frame->args.args[i]);
  for (int64_t i = 0; i < frame->rets.size; i++) *buffers++ = data_or_null(frame->rets.rets[i]);
}

static const int64_t *shape(const XLA_FFI_CallFrame *frame, int argument) {
  return ((XLA_FFI_Buffer *)frame->args.args[argument])->dims;
}

static void over_modes(Sweep *sweep, const void *buffers, int64_t horizon, int64_t modes) {
  for (int64_t first = 0; first < modes; first += LANES)
    sweep(buffers, (Lanes){modes, first, modes - first < LANES ? modes - first : LANES}, horizon);
}

static XLA_FFI_Error *run(Sweep *sweep, XLA_FFI_CallFrame *frame) {
  if (answer_metadata(frame)) return 0;
  void *buffers[MOST_BUFFERS];
  collect(frame, buffers);
  const int64_t *states = shape(frame, STATES_ARGUMENT);
  over_modes(sweep, buffers, states[0] - 1, states[2]);
  return 0;
}

XLA_FFI_Error *svddp_rollout(XLA_FFI_CallFrame *frame) { return run(rollout, frame); }
XLA_FFI_Error *svddp_backward(XLA_FFI_CallFrame *frame) { return run(backward, frame); }

XLA_FFI_Error *svddp_sample(XLA_FFI_CallFrame *frame) {
  if (answer_metadata(frame)) return 0;
  SampleBuffers b;
  collect(frame, (void **)&b);
  const int64_t *controls = shape(frame, SAMPLES_ARGUMENT);
  const int64_t horizon = controls[1], modes = controls[3];
  for (int64_t group = 0; group < controls[0]; group++) {
    over_modes(sample, &b, horizon, modes);
    b.controls += horizon * NU * modes;
    b.results += 2 * modes;
  }
  return 0;
}
