// Usage: compile MODULE.js...
// Writes the bytecode of each module to MODULE.js.bin. It runs on the target, as bytecode depends on the byte order.
// This is a tool of its own so that the programs hold no parser, and so cannot run text as code.
#include <stdio.h>
#include <stdlib.h>

#include "quickjs.h"

_Noreturn static void fail(const char *name, const char *reason) {
  fprintf(stderr, "cannot compile %s: %s\n", name, reason);
  exit(1);
}

// The text ends with a NUL, as the parser needs.
static char *read_source(const char *name, size_t *size) {
  FILE *file = fopen(name, "rb");
  if (!file || fseek(file, 0, SEEK_END) != 0) fail(name, "it cannot be opened");
  *size = (size_t)ftell(file);
  rewind(file);
  char *source = calloc(*size + 1, 1);
  if (!source || fread(source, 1, *size, file) != *size) fail(name, "it cannot be read");
  fclose(file);
  return source;
}

// The engine calls this too, for the modules that one imports.
static JSModuleDef *compile_module(JSContext *context, const char *name, void *opaque __attribute__((unused))) {
  size_t size;
  char *source = read_source(name, &size);
  JSValue module = JS_Eval(context, source, size, name, JS_EVAL_TYPE_MODULE | JS_EVAL_FLAG_COMPILE_ONLY);
  free(source);
  uint8_t *bytecode = JS_IsException(module) ? NULL : JS_WriteObject(context, &size, module, JS_WRITE_OBJ_BYTECODE);
  if (!bytecode) fail(name, JS_ToCString(context, JS_GetException(context)));
  char path[4096];
  snprintf(path, sizeof path, "%s.bin", name);
  FILE *file = fopen(path, "wb");
  if (!file || fwrite(bytecode, 1, size, file) != size || fclose(file) != 0) fail(name, "the result cannot be written");
  js_free(context, bytecode);
  return JS_VALUE_GET_PTR(module);
}

int main(int argc, char **argv) {
  static JSRuntime *runtime;
  runtime = JS_NewRuntime();
  JSContext *context = JS_NewContext(runtime);
  JS_SetStripInfo(runtime, JS_STRIP_DEBUG);
  JS_SetModuleLoaderFunc(runtime, NULL, compile_module, NULL);
  for (int at = 1; at < argc; at++) compile_module(context, argv[at], NULL);
  return 0;
}
