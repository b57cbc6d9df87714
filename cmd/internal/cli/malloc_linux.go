package cli

// Pebble's buffers and caches come from C's allocator. Left alone, glibc's holds ever more of them:
//
//   - It keeps what is freed in an arena of the thread that asked for it. Goroutines move between
//     threads, so in time each arena would hold a cache's worth.
//   - Once a write buffer has been freed it takes the next from an arena too, where all of it is
//     resident, used or not, and stays so.
//
// This has to run before Go starts a thread, and is not for a library to decide.

/*
#include <stdlib.h>
#ifdef __GLIBC__
#include <malloc.h>
__attribute__((constructor)) static void tune_malloc(void) {
	if (getenv("MALLOC_ARENA_MAX") == NULL) {
		mallopt(M_ARENA_MAX, 1);
	}
	if (getenv("MALLOC_MMAP_THRESHOLD_") == NULL) {
		mallopt(M_MMAP_THRESHOLD, 256 << 10);
	}
}
#endif
*/
import "C"
