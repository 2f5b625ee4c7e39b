// Makes the heap image. An executable whose image is still empty does only this:
//   builder OUTPUT MODULE.js...   loads and runs the first module, and writes the heap as it then is
// The bytecode of each module is in MODULE.js.bin.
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

// Only `normalize` and `localeCompare` need Unicode's normalization tables. With this, the linker leaves them out.
int __wrap_unicode_normalize(void) { die("internal error: this build cannot compare text by locale"); }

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

// The content lasts until the next call.
static const uint8_t *read_file(const char *name, const char *suffix, size_t *size) {
  enum { LIMIT = 16 * 1024 * 1024 };
  static uint8_t *content;
  if (!content && !(content = malloc(LIMIT))) die("out of memory");
  FILE *file = open_file(name, suffix, "rb");
  *size = fread(content, 1, LIMIT - 1, file);
  if (!feof(file)) die("a file of the build cannot be read");
  fclose(file);
  return content;
}

static void write_file(const char *name, const char *suffix, const void *content, size_t size) {
  FILE *file = open_file(name, suffix, "wb");
  if (fwrite(content, 1, size, file) != size || fclose(file) != 0) die("a file of the build cannot be written");
}

// This is also how the finished program loads a module that it imports on demand.
static JSModuleDef *load_module(JSContext *context, const char *name, void *opaque __attribute__((unused))) {
  Module *entry = image.modules;
  while (entry->name && strcmp(entry->name, name) != 0) entry++;
  if (!entry->name) die("internal error: a module is missing");
  size_t size = entry->size;
  const uint8_t *bytecode = is_building ? read_file(name, ".bin", &size) : entry->bytecode;
  JSValue module = checked(context, JS_ReadObject(context, bytecode, size, JS_READ_OBJ_BYTECODE));
  if (is_building) entry->is_in_heap = true;
  JS_FreeValue(context, module);
  return JS_VALUE_GET_PTR(module);
}

// Puts the other modules after the heap, on pages that a run which imports none of them never maps.
static size_t append_modules(size_t heap_size) {
  uint8_t *end = (uint8_t *)&image + heap_size;
  for (Module *entry = image.modules; entry->name; entry++) {
    if (entry->is_in_heap) continue;
    const uint8_t *bytecode = read_file(entry->name, ".bin", &entry->size);
    if (entry->size > (size_t)((uint8_t *)image_end - end)) die("the heap image is full");
    entry->bytecode = memcpy(end, bytecode, entry->size);
    end += entry->size;
  }
  return (size_t)(end - (uint8_t *)&image);
}

static void make_image(JSContext *context, const char *output, char **names) {
  size_t count = 0;
  while (names[count]) count++;
  image.modules = js_mallocz(context, (count + 1) * sizeof *image.modules);
  for (size_t at = 0; at < count; at++) image.modules[at].name = js_strdup(context, names[at]);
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
  write_file(output, "", &image, append_modules(heap_finish_image()));
}

// These are all of the language but `eval`, `Proxy`, `WeakRef` and `normalize`.
// Without `eval`, the linker leaves the parser out.
static JSContext *new_context(JSRuntime *runtime) {
  JSContext *context = JS_NewContextRaw(runtime);
  JS_AddIntrinsicBaseObjects(context);
  JS_AddIntrinsicDate(context);
  JS_AddIntrinsicRegExp(context);
  JS_AddIntrinsicJSON(context);
  JS_AddIntrinsicMapSet(context);
  JS_AddIntrinsicTypedArrays(context);
  JS_AddIntrinsicPromise(context);
  return context;
}

static void *run_build(void *arguments) {
  char **argv = arguments;
  heap_use_image();
  make_image(new_context(JS_NewRuntime2(&heap_functions, NULL)), argv[1], argv + 2);
  return NULL;
}

int build_image(int argc, char **argv) {
  if (argc < 3) die("this executable has no program in it yet");
  is_building = true;
  // Addresses on the stack find their way into the heap. A stack at a fixed address, in the room that the
  // build leaves after the image, keeps the image reproducible.
  enum { STACK_SIZE = 8 * 1024 * 1024 };
  pthread_attr_t attributes;
  pthread_t thread;
  if (pthread_attr_init(&attributes) != 0 || pthread_attr_setstack(&attributes, image_end, STACK_SIZE) != 0 ||
      pthread_create(&thread, &attributes, run_build, argv) != 0 || pthread_join(thread, NULL) != 0) {
    die("a thread cannot be started");
  }
  return 0;
}
