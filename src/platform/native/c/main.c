// Starts the program that the heap image holds. Without an image, this executable is the tool that makes one.
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <unistd.h>

#include "host.h"

enum { MAX_STACK = 1024 * 1024 };

static const char *program_name = "nm-configure";

void die(const char *message) {
  char line[512];
  snprintf(line, sizeof line - 1, "%s: error: %s", program_name, message);
  size_t size = strcspn(line, "\n");
  line[size] = '\n';
  // If the line cannot be written, the status still tells of the failure.
  __attribute__((unused)) ssize_t written = write(STDERR_FILENO, line, size + 1);
  _exit(1);
}

void die_of_exception(JSContext *context) {
  const char *message = JS_ToCString(context, JS_GetException(context));
  die(message ? message : "an exception was not caught");
}

// QuickJS checks the depth of its own calls. This is for the few places where it does not.
static void die_of_fault(int signal_number __attribute__((unused))) {
  die("internal error: stack overflow or invalid memory access");
}

static void catch_faults(void) {
  static char fault_stack[64 * 1024];
  sigaltstack(&(stack_t){.ss_sp = fault_stack, .ss_size = sizeof fault_stack}, NULL);
  struct sigaction action = {.sa_handler = die_of_fault, .sa_flags = SA_ONSTACK};
#ifndef __SANITIZE_ADDRESS__
  sigaction(SIGSEGV, &action, NULL);
#endif
  sigaction(SIGBUS, &action, NULL);
}

// The other half of the limit is left for the arguments, the environment and the C library.
static size_t usable_stack(void) {
  struct rlimit limit;
  return getrlimit(RLIMIT_STACK, &limit) == 0 && limit.rlim_cur / 2 < MAX_STACK ? limit.rlim_cur / 2 : MAX_STACK;
}

static void track_rejection(JSContext *context, JSValueConst promise, JSValueConst reason, JS_BOOL is_handled,
                            void *opaque __attribute__((unused))) {
  JSValueConst args[] = {promise, reason, JS_NewBool(context, is_handled)};
  // This may be called with the stack nearly full, and the rejection must not be lost to another overflow.
  JS_SetMaxStackSize(JS_GetRuntime(context), 0);
  JSValue result = JS_Call(context, image.track_rejection, JS_UNDEFINED, 3, args);
  JS_SetMaxStackSize(JS_GetRuntime(context), usable_stack());
  if (JS_IsException(result)) die_of_exception(context);
}

int main(int argc, char **argv) {
  if (argc > 0) program_name = strrchr(argv[0], '/') ? strrchr(argv[0], '/') + 1 : argv[0];
  JSContext *context = image.context;
  if (!context) return build_image(argc, argv);
  catch_faults();
  JSRuntime *runtime = JS_GetRuntime(context);
  JS_UpdateStackTop(runtime);
  JS_SetMaxStackSize(runtime, usable_stack());
  collect_cycles_if_due(runtime);
  JS_SetHostPromiseRejectionTracker(runtime, track_rejection, NULL);

  JSValue *args = js_malloc(context, sizeof *args * (size_t)argc + 1);
  for (int at = 0; at < argc; at++) args[at] = JS_NewArrayBufferCopy(context, (uint8_t *)argv[at], strlen(argv[at]));
  if (JS_IsException(JS_Call(context, image.main, JS_UNDEFINED, argc, args))) die_of_exception(context);
  die("internal error: the program ended without an exit status");
}
