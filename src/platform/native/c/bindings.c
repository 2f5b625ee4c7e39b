// The functions that TypeScript calls. ../bindings.ts describes each.
#include <errno.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "host.h"

#define BINDING(name)                                                                                    \
  static JSValue name(JSContext *context, JSValueConst self __attribute__((unused)),                     \
                      int argc __attribute__((unused)), JSValueConst *argv __attribute__((unused)))

enum { MAX_SYSCALL_WORDS = 7 };

// Returns NULL, with an exception pending, for anything but a typed array.
static uint8_t *bytes_of(JSContext *context, JSValueConst array, size_t *size) {
  size_t offset, buffer_size;
  JSValue buffer = JS_GetTypedArrayBuffer(context, array, &offset, size, NULL);
  if (JS_IsException(buffer)) return NULL;
  uint8_t *start = JS_GetArrayBuffer(context, &buffer_size, buffer);
  JS_FreeValue(context, buffer);
  return start ? start + offset : NULL;
}

static JSValue refuse_while_building(JSContext *context) {
  return JS_ThrowInternalError(context, "the top level of a module must not look at the machine");
}

BINDING(bind_syscall) {
  if (is_building) return refuse_while_building(context);
  int64_t words[MAX_SYSCALL_WORDS] = {0};
  const char *texts[MAX_SYSCALL_WORDS] = {0};
  bool failed = false, has_nul = false;
  for (int at = 0; at < argc && at < MAX_SYSCALL_WORDS && !failed; at++) {
    size_t size;
    if (JS_IsNumber(argv[at])) {
      failed = JS_ToInt64(context, &words[at], argv[at]) < 0;
    } else if (JS_IsString(argv[at])) {
      texts[at] = JS_ToCStringLen(context, &size, argv[at]);
      words[at] = (intptr_t)texts[at];
      failed = !texts[at];
      has_nul |= !failed && strlen(texts[at]) != size;
    } else {
      words[at] = (intptr_t)bytes_of(context, argv[at], &size);
      failed = !words[at];
    }
  }
  // The kernel would take the text before a NUL for the whole of it.
  long result = -EINVAL;
  if (!failed && !has_nul) {
    result = syscall(words[0], words[1], words[2], words[3], words[4], words[5], words[6]);
    if (result == -1) result = -errno;
  }
  for (int at = 0; at < MAX_SYSCALL_WORDS; at++) JS_FreeCString(context, texts[at]);
  return failed ? JS_EXCEPTION : JS_NewInt64(context, result);
}

BINDING(bind_address_of) {
  size_t size;
  uint8_t *start = bytes_of(context, argv[0], &size);
  return start ? JS_NewBigUint64(context, (uintptr_t)start) : JS_EXCEPTION;
}

BINDING(bind_fork) {
  pid_t pid = fork();
  return JS_NewInt32(context, pid < 0 ? -errno : pid);
}

BINDING(bind_encode_utf8) {
  size_t size;
  const char *text = JS_ToCStringLen(context, &size, argv[0]);
  if (!text) return JS_EXCEPTION;
  JSValue buffer = JS_NewArrayBufferCopy(context, (const uint8_t *)text, size);
  JS_FreeCString(context, text);
  return buffer;
}

BINDING(bind_decode_ascii) {
  size_t size;
  uint64_t start;
  if (JS_ToIndex(context, &start, argv[1]) < 0) return JS_EXCEPTION;
  const uint8_t *bytes = bytes_of(context, argv[0], &size);
  if (!bytes) return JS_EXCEPTION;
  if (start > size) start = size;
  size_t end = start;
  while (end < size && bytes[end] < 0x80) end++;
  return JS_NewStringLen(context, (const char *)bytes + start, end - start);
}

BINDING(bind_getenv) {
  if (is_building) return refuse_while_building(context);
  const char *name = JS_ToCString(context, argv[0]);
  if (!name) return JS_EXCEPTION;
  const char *value = getenv(name);
  JS_FreeCString(context, name);
  return value ? JS_NewArrayBufferCopy(context, (const uint8_t *)value, strlen(value)) : JS_UNDEFINED;
}

void run_jobs(JSContext *context) {
  JSContext *job_context;
  for (int result = 1; result != 0;) {
    result = JS_ExecutePendingJob(JS_GetRuntime(context), &job_context);
    if (result < 0) die_of_exception(job_context);
  }
}

BINDING(bind_run_jobs) {
  run_jobs(context);
  collect_cycles_if_due(JS_GetRuntime(context));
  return JS_UNDEFINED;
}

BINDING(bind_look_up) {
  int32_t family, descriptor;
  if (JS_ToInt32(context, &family, argv[1]) < 0 || JS_ToInt32(context, &descriptor, argv[3]) < 0) return JS_EXCEPTION;
  const char *question = JS_ToCString(context, argv[0]);
  if (!question) return JS_EXCEPTION;
  bool started = start_look_up(question, family, JS_ToBool(context, argv[2]) > 0, descriptor);
  JS_FreeCString(context, question);
  return JS_NewBool(context, started);
}

BINDING(bind_import_module) {
  const char *name = JS_ToCString(context, argv[0]);
  if (!name) return JS_EXCEPTION;
  JSValue promise = JS_LoadModule(context, "", name);
  JS_FreeCString(context, name);
  return promise;
}

BINDING(bind_set_entry) {
  image.main = JS_DupValue(context, argv[0]);
  image.track_rejection = JS_DupValue(context, argv[1]);
  return JS_UNDEFINED;
}

void add_bindings(JSContext *context) {
  static const JSCFunctionListEntry functions[] = {
      JS_CFUNC_DEF("syscall", 1, bind_syscall),
      JS_CFUNC_DEF("addressOf", 1, bind_address_of),
      JS_CFUNC_DEF("fork", 0, bind_fork),
      JS_CFUNC_DEF("encodeUtf8", 1, bind_encode_utf8),
      JS_CFUNC_DEF("decodeAscii", 2, bind_decode_ascii),
      JS_CFUNC_DEF("getenv", 1, bind_getenv),
      JS_CFUNC_DEF("runJobs", 0, bind_run_jobs),
      JS_CFUNC_DEF("lookUp", 4, bind_look_up),
      JS_CFUNC_DEF("importModule", 1, bind_import_module),
      JS_CFUNC_DEF("setEntry", 2, bind_set_entry),
  };
  JSValue bindings = JS_NewObject(context), global = JS_GetGlobalObject(context);
  JS_SetPropertyFunctionList(context, bindings, functions, sizeof functions / sizeof *functions);
  JS_SetPropertyStr(context, global, "bindings", bindings);
  JS_FreeValue(context, global);
}
