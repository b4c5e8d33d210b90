/* The one foreign function through which XLA calls the sweeps of any problem.
   XLA never lets go of a foreign function, so problems' libraries are looked up by a number. */
#include "xla/ffi/api/c_api.h"

typedef struct Library {
  int64_t number;
  Sweep *const *sweeps;
  struct Library *next;
} Library;

static Library *libraries;
static pthread_mutex_t libraries_lock = PTHREAD_MUTEX_INITIALIZER;

void *svddp_add_library(int64_t number, Sweep *const *sweeps) {
  Library *added = malloc(sizeof *added);
  if (!added) abort();
  pthread_mutex_lock(&libraries_lock);
  *added = (Library){number, sweeps, libraries};
  libraries = added;
  pthread_mutex_unlock(&libraries_lock);
  return added;
}

void svddp_remove_library(Library *added) {
  pthread_mutex_lock(&libraries_lock);
  Library **place = &libraries;
  while (*place != added) place = &(*place)->next;
  *place = added->next;
  pthread_mutex_unlock(&libraries_lock);
  free(added);
}

static Sweep *find_sweep(int64_t number, int64_t sweep) {
  pthread_mutex_lock(&libraries_lock);
  const Library *library = libraries;
  while (library && library->number != number) library = library->next;
  Sweep *found = library ? library->sweeps[sweep] : 0;
  pthread_mutex_unlock(&libraries_lock);
  return found;
}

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

/* The first argument, which says what to call. */
typedef struct {
  int64_t library, sweep;
  SweepSize size;
} Header;

XLA_FFI_Error *svddp_xla_sweep(XLA_FFI_CallFrame *frame) {
  if (answer_metadata(frame)) return 0;
  const Header *header = data_or_null(frame->args.args[0]);
  Call call = {find_sweep(header->library, header->sweep), header->size};
  if (!call.sweep) {
    XLA_FFI_Error_Create_Args error = {XLA_FFI_Error_Create_Args_STRUCT_SIZE, 0,
                                       "the problem of this function no longer exists",
                                       XLA_FFI_Error_Code_NOT_FOUND};
    return frame->api->XLA_FFI_Error_Create(&error);
  }
  void **buffer = call.buffers;
  for (int64_t i = 1; i < frame->args.size; i++) *buffer++ = data_or_null(frame->args.args[i]);
  for (int64_t i = 0; i < frame->rets.size; i++) *buffer++ = data_or_null(frame->rets.rets[i]);
  run_sweep(&call);
  return 0;
}
