// The two steps of the build that need the engine. Both run on the target, as their output depends on its byte order.
//   compile MODULE.js...          writes the bytecode of each module to MODULE.js.bin
//   image OUTPUT MODULE.js...     loads and runs the first module, and writes the heap as it then is
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/time.h>

#include "host.h"

bool is_building;

// QuickJS seeds Math.random from the time, which must not end up in the image. The linker sends its calls here.
int __real_gettimeofday(struct timeval *time, void *zone);
int __wrap_gettimeofday(struct timeval *time, void *zone) {
  *time = (struct timeval){0};
  return is_building ? 0 : __real_gettimeofday(time, zone);
}

static JSValue checked(JSContext *context, JSValue value) {
  if (JS_IsException(value)) die_of_exception(context);
  return value;
}

static FILE *open_file(const char *name, const char *suffix, const char *mode) {
  char path[4096];
  snprintf(path, sizeof path, "%s%s", name, suffix);
  FILE *file = fopen(path, mode);
  if (!file) die("a file of the build cannot be opened");
  return file;
}

// The content ends with a NUL, as the parser needs, and lasts until the next call.
static const char *read_file(const char *name, const char *suffix, size_t *size) {
  enum { LIMIT = 16 * 1024 * 1024 };
  static char *content;
  if (!content && !(content = malloc(LIMIT))) die("out of memory");
  FILE *file = open_file(name, suffix, "rb");
  *size = fread(content, 1, LIMIT - 1, file);
  if (!feof(file)) die("a file of the build cannot be read");
  content[*size] = '\0';
  fclose(file);
  return content;
}

static void write_file(const char *name, const char *suffix, const void *content, size_t size) {
  FILE *file = open_file(name, suffix, "wb");
  if (fwrite(content, 1, size, file) != size || fclose(file) != 0) die("a file of the build cannot be written");
}

// The engine also asks for the modules that this one imports, so each is compiled once, whichever comes first.
static JSModuleDef *compile_module(JSContext *context, const char *name, void *opaque __attribute__((unused))) {
  size_t size;
  const char *source = read_file(name, "", &size);
  int flags = JS_EVAL_TYPE_MODULE | JS_EVAL_FLAG_COMPILE_ONLY;
  JSValue module = checked(context, JS_Eval(context, source, size, name, flags));
  uint8_t *bytecode = JS_WriteObject(context, &size, module, JS_WRITE_OBJ_BYTECODE);
  if (!bytecode) die_of_exception(context);
  write_file(name, ".bin", bytecode, size);
  js_free(context, bytecode);
  return JS_VALUE_GET_PTR(module);
}

// This is also how the finished program loads a module that it imports on demand.
static JSModuleDef *load_module(JSContext *context, const char *name, void *opaque __attribute__((unused))) {
  size_t size;
  JSValue buffer = JS_GetPropertyStr(context, image.modules, name);
  const uint8_t *bytecode = JS_GetArrayBuffer(context, &size, buffer);
  if (!bytecode) die("internal error: a module is missing");
  JSValue module = checked(context, JS_ReadObject(context, bytecode, size, JS_READ_OBJ_BYTECODE));
  JS_FreeValue(context, buffer);
  // Freeing the bytecode leaves zeros in the image, which take no room once it is compressed.
  if (is_building) JS_SetPropertyStr(context, image.modules, name, JS_UNDEFINED);
  JS_FreeValue(context, module);
  return JS_VALUE_GET_PTR(module);
}

static void make_image(JSContext *context, const char *output, char **names) {
  image.modules = JS_NewObject(context);
  for (char **name = names; *name; name++) {
    size_t size;
    const char *bytecode = read_file(*name, ".bin", &size);
    JS_SetPropertyStr(context, image.modules, *name, JS_NewArrayBufferCopy(context, (const uint8_t *)bytecode, size));
  }
  add_bindings(context);
  JS_SetModuleLoaderFunc(JS_GetRuntime(context), NULL, load_module, NULL);
  JSValue loading = checked(context, JS_LoadModule(context, "", names[0]));
  run_jobs(context);
  if (JS_PromiseState(context, loading) != JS_PROMISE_FULFILLED) {
    JS_Throw(context, JS_PromiseResult(context, loading));
    die_of_exception(context);
  }
  if (!JS_IsFunction(context, image.main)) die("the program does not call startProgram");
  JS_FreeValue(context, loading);
  JS_RunGC(JS_GetRuntime(context));
  image.context = context;
  write_file(output, "", &image, heap_finish_image());
}

static void *run_step(void *arguments) {
  char **argv = arguments;
  heap_use_image();
  JSRuntime *runtime = JS_NewRuntime2(&heap_functions, NULL);
  JSContext *context = JS_NewContext(runtime);
  JS_SetStripInfo(runtime, JS_STRIP_DEBUG);
  if (strcmp(argv[1], "image") == 0) {
    make_image(context, argv[2], argv + 3);
  } else {
    JS_SetModuleLoaderFunc(runtime, NULL, compile_module, NULL);
    for (char **name = argv + 2; *name; name++) compile_module(context, *name, NULL);
  }
  return NULL;
}

int build(int argc, char **argv) {
  if (argc < 3 || (argc < 4 && strcmp(argv[1], "image") == 0)) die("this executable has no program in it yet");
  is_building = true;
  // Addresses on the stack find their way into the heap. A stack at a fixed address, in the room that the
  // build leaves after the image, keeps the image reproducible.
  enum { STACK_SIZE = 8 * 1024 * 1024 };
  pthread_attr_t attributes;
  pthread_t thread;
  if (pthread_attr_init(&attributes) != 0 || pthread_attr_setstack(&attributes, image_end, STACK_SIZE) != 0 ||
      pthread_create(&thread, &attributes, run_step, argv) != 0 || pthread_join(thread, NULL) != 0) {
    die("a thread cannot be started");
  }
  return 0;
}
