/* What all kernels share. Arrays are contiguous, with the last index running fastest. */
#include <complex.h>
#include <math.h>
#include <stddef.h>
#include <stdint.h>

/* library.py reads the signature of every KERNEL, and checks each array against it. */
#if defined(__x86_64__) && defined(__GLIBC__)
#define KERNEL __attribute__((target_clones("fma", "default"))) /* the loader picks what the processor can run */
#else
#define KERNEL
#endif

#define INLINE static inline __attribute__((always_inline))

/* Run STEP(first, width) over `count` columns. A width that the compiler knows stays in its vector registers. */
#define IN_BLOCKS(count, widest, STEP)                                    \
    do {                                                                  \
        ptrdiff_t first = 0;                                              \
        for (; first + widest <= count; first += widest) STEP(first, widest); \
        for (; first + 8 <= count; first += 8) STEP(first, 8);            \
        for (; first + 2 <= count; first += 2) STEP(first, 2);            \
        if (first < count) STEP(first, 1);                                \
    } while (0)
