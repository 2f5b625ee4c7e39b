// The C half of the native host: memory, start-up and a few bindings. docs/platform.md describes the design.
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "quickjs.h"

typedef struct {
  const char *name;
  // A module that was loaded during the build is in the heap, and its bytecode is not kept.
  bool is_in_heap;
  const uint8_t *bytecode;
  size_t size;
} Module;

// The start of the heap image, which the build appends to the executable at a fixed address.
typedef struct {
  JSContext *context;
  JSValue main;
  JSValue track_rejection;
  // The list ends with an entry that has no name.
  Module *modules;
  // The bytes of all blocks that are in use.
  size_t allocated;
} Image;

extern Image image;
extern char image_end[];

// Says one line on standard error, and exits with status 1.
_Noreturn void die(const char *message);
_Noreturn void die_of_exception(JSContext *context);

extern const JSMallocFunctions heap_functions;
void collect_cycles_if_due(JSRuntime *runtime);
// Takes all further memory from the image, so that it can be saved.
void heap_use_image(void);
// Clears the free blocks of the image, and returns the size of its used part.
size_t heap_finish_image(void);

bool start_look_up(const char *question, int family, bool is_address, int descriptor);

void add_bindings(JSContext *context);
void run_jobs(JSContext *context);

// True while the executable is being built, when the machine that runs it must not be looked at.
extern bool is_building;
int build_image(int argc, char **argv);
