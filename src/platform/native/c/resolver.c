// The C library's resolver blocks, so each look-up runs in a thread of its own. It never touches the engine.
#include <netdb.h>
#include <pthread.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "host.h"

typedef struct {
  int family;
  bool is_address;
  int descriptor;
  char question[];
} LookUp;

static void *look_up(void *argument) {
  LookUp *request = argument;
  int flags = request->is_address ? AI_NUMERICHOST : 0;
  struct addrinfo hints = {.ai_flags = flags, .ai_family = request->family, .ai_socktype = SOCK_STREAM}, *answers;
  if (getaddrinfo(request->question, NULL, &hints, &answers) == 0) {
    for (struct addrinfo *answer = answers; answer; answer = answer->ai_next) {
      char line[NI_MAXHOST + 1];
      int wanted = request->is_address ? NI_NAMEREQD : NI_NUMERICHOST;
      if (getnameinfo(answer->ai_addr, answer->ai_addrlen, line, NI_MAXHOST, NULL, 0, wanted) != 0) continue;
      size_t size = strlen(line);
      line[size] = '\n';
      if (write(request->descriptor, line, size + 1) < 0) break;
    }
    freeaddrinfo(answers);
  }
  close(request->descriptor);
  free(request);
  return NULL;
}

bool start_look_up(const char *question, int family, bool is_address, int descriptor) {
  LookUp *request = malloc(sizeof *request + strlen(question) + 1);
  if (!request) die("out of memory");
  *request = (LookUp){family, is_address, descriptor};
  strcpy(request->question, question);
  // The thread inherits this mask, so every signal is left to the main thread.
  sigset_t all, before;
  sigfillset(&all);
  pthread_sigmask(SIG_SETMASK, &all, &before);
  pthread_t thread;
  bool started = pthread_create(&thread, NULL, look_up, request) == 0;
  pthread_sigmask(SIG_SETMASK, &before, NULL);
  if (started) pthread_detach(thread);
  else free(request);
  return started;
}
