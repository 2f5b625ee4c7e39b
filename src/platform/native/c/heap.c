// The allocator for QuickJS. musl's own would take a third of the start-up time, and could not fill the image.
// A block is a word that holds its size, then its data. Small blocks are carved from slabs and reused by size class.
#include <stdint.h>
#include <string.h>
#include <sys/mman.h>

#include "host.h"

#ifdef __SANITIZE_ADDRESS__
#include <sanitizer/asan_interface.h>
#define UNCHECKED __attribute__((no_sanitize_address))
#else
#define ASAN_POISON_MEMORY_REGION(start, size) ((void)0)
#define ASAN_UNPOISON_MEMORY_REGION(start, size) ((void)0)
#define UNCHECKED
#endif

enum {
  WORD = sizeof(size_t),
  // Up to this size there is a class for each multiple of a word. Above it there are four for each doubling.
  FINE_LIMIT = 512,
  // A larger block is a mapping of its own, which goes back to the kernel when it is freed.
  SLAB_LIMIT = 32 * 1024,
  CLASS_COUNT = FINE_LIMIT / WORD + 1 + 4 * 6,
  SLAB_SIZE = 64 * 1024,
  // While the image is built, a freed block of at least this size is cut up again.
  HOLE_LIMIT = 2048,
  // Set in the size word of a block that is a mapping.
  IS_MAPPING = 1,
};

static void *free_lists[CLASS_COUNT];
static char *slab_next, *slab_end;
// The engine's tables leave these behind as they grow. In the image they would take memory in every run.
static void *holes;

UNCHECKED static size_t size_word(const void *data) { return ((const size_t *)data)[-1]; }

UNCHECKED static void *set_size_word(void *block, size_t word) {
  *(size_t *)block = word;
  ASAN_POISON_MEMORY_REGION(block, WORD);
  return (char *)block + WORD;
}

static size_t usable_size(const void *data) { return data ? size_word(data) & ~(size_t)IS_MAPPING : 0; }

// Rounds the size up to that of its class, and returns the class.
static size_t classify(size_t *size) {
  if (*size <= FINE_LIMIT) {
    size_t words = (*size + WORD - 1) / WORD;
    *size = words * WORD;
    return words;
  }
  size_t shift = (size_t)(61 - __builtin_clzl(*size - 1));
  size_t steps = ((*size - 1) >> shift) + 1;
  *size = steps << shift;
  return FINE_LIMIT / WORD + 4 * (shift - 7) + steps - 4;
}

// QuickJS could report a failure as an exception, but a `catch` might swallow it and leave the work half done.
static void *mapped(void *start) {
  if (start == MAP_FAILED) die("out of memory");
  return start;
}

static void *map(size_t size, int flags) {
  return mapped(mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | flags, -1, 0));
}

// Cuts a block off the end of the first hole that keeps room for its link.
UNCHECKED static void *cut_from_hole(size_t size) {
  for (char *hole = holes; hole; hole = *(char **)hole) {
    if (usable_size(hole) < 2 * WORD + size) continue;
    size_t rest = usable_size(hole) - WORD - size;
    set_size_word(hole - WORD, rest);
    ASAN_UNPOISON_MEMORY_REGION(hole + rest + WORD, size);
    return set_size_word(hole + rest, size);
  }
  return NULL;
}

static void *carve(size_t size) {
  void *data = cut_from_hole(size);
  if (data) return data;
  if ((size_t)(slab_end - slab_next) < WORD + size) {
    if (is_building) die("the heap image is full");
    // One call that maps all the pages costs far less than a fault for each.
    slab_next = map(SLAB_SIZE, MAP_POPULATE);
    slab_end = slab_next + SLAB_SIZE;
  }
  data = set_size_word(slab_next, size);
  slab_next += WORD + size;
  return data;
}

static void *heap_malloc(JSMallocState *state __attribute__((unused)), size_t size) {
  void *data;
  if (size > SIZE_MAX / 2) die("out of memory");
  if (size > SLAB_LIMIT) {
    size = (size + WORD - 1) / WORD * WORD;
    data = is_building ? carve(size) : set_size_word(map(WORD + size, 0), size | IS_MAPPING);
  } else {
    if (size == 0) size = WORD;
    void **list = &free_lists[classify(&size)];
    data = *list;
    if (data) {
      ASAN_UNPOISON_MEMORY_REGION(data, size);
      *list = *(void **)data;
    } else {
      data = carve(size);
    }
  }
  image.allocated += WORD + size;
  return data;
}

static void heap_free(JSMallocState *state __attribute__((unused)), void *data) {
  if (!data) return;
  size_t size = usable_size(data);
  image.allocated -= WORD + size;
  if (is_building) memset(data, 0, size);
  if (size_word(data) & IS_MAPPING) {
    ASAN_UNPOISON_MEMORY_REGION((char *)data - WORD, WORD);
    munmap((char *)data - WORD, WORD + size);
  } else if (is_building || size <= SLAB_LIMIT) {
    void **list = is_building && size >= HOLE_LIMIT ? &holes : &free_lists[classify(&size)];
    *(void **)data = *list;
    *list = data;
    ASAN_POISON_MEMORY_REGION(data, size);
  }
}

static void *heap_realloc(JSMallocState *state, void *data, size_t size) {
  size_t old_size = usable_size(data);
  if (data && size <= old_size && size > old_size / 2) return data;
#ifndef __SANITIZE_ADDRESS__
  // The kernel moves the pages of a mapping without copying them, so a growing array is never in memory twice.
  if (data && size_word(data) & IS_MAPPING && size > SLAB_LIMIT && size <= SIZE_MAX / 2) {
    size = (size + WORD - 1) / WORD * WORD;
    image.allocated += size - old_size;
    void *block = mapped(mremap((char *)data - WORD, WORD + old_size, WORD + size, MREMAP_MAYMOVE));
    return set_size_word(block, size | IS_MAPPING);
  }
#endif
  void *moved = size == 0 ? NULL : heap_malloc(state, size);
  if (data && moved) memcpy(moved, data, size < old_size ? size : old_size);
  heap_free(state, data);
  return moved;
}

// Reference counting frees nearly all garbage, and the search for cycles writes to every object. So the engine is not
// told how much is allocated and never searches by itself. We search between callbacks, once the heap has grown by half.
void collect_cycles_if_due(JSRuntime *runtime) {
  static size_t threshold;
  if (threshold != 0 && image.allocated <= threshold) return;
  if (threshold != 0) JS_RunGC(runtime);
  threshold = image.allocated + image.allocated / 2;
}

const JSMallocFunctions heap_functions = {heap_malloc, heap_free, heap_realloc, usable_size};

void heap_use_image(void) {
  slab_next = (char *)(&image + 1);
  slab_end = image_end;
}

static void clear_links(void **list) {
  while (*list) {
    void **block = *list;
    *list = *block;
    *block = NULL;
  }
}

size_t heap_finish_image(void) {
  ASAN_UNPOISON_MEMORY_REGION(&image, (size_t)(image_end - (char *)&image));
  for (size_t class = 0; class < CLASS_COUNT; class++) clear_links(&free_lists[class]);
  clear_links(&holes);
  return (size_t)(slab_next - (char *)&image);
}
