package main

// Pebble's buffers and caches come from C's allocator. glibc keeps what is freed in an arena of the
// thread that asked for it, and goroutines move between threads, so in time each arena would hold a
// cache's worth. This has to run before Go starts a thread, and is not for a library to decide.

/*
#include <stdlib.h>
#ifdef __GLIBC__
#include <malloc.h>
__attribute__((constructor)) static void use_one_arena(void) {
	if (getenv("MALLOC_ARENA_MAX") == NULL) {
		mallopt(M_ARENA_MAX, 1);
	}
}
#endif
*/
import "C"
