/* What all kernels share. Arrays are contiguous, with the last index running fastest. */
#include <complex.h>
#include <math.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

/* library.py reads the signature of every KERNEL, and checks each array against it. */
#if !defined(__x86_64__) || !defined(__GLIBC__)
#define KERNEL
#elif __GNUC__ >= 12
#define KERNEL __attribute__((target_clones("arch=x86-64-v3", "default"))) /* the loader picks what can run */
#else
#define KERNEL __attribute__((target_clones("fma", "default")))
#endif

/* Goes before a loop whose passes write nothing that another reads, so that several can run at once. */
#ifdef __clang__
#define INDEPENDENT _Pragma("clang loop vectorize(assume_safety)")
#else
#define INDEPENDENT _Pragma("GCC ivdep")
#endif

#define INLINE static inline __attribute__((always_inline))

/* One vector register of each type, which may lie anywhere in an array. Compilers do not find these on their own. */
typedef float Floats __attribute__((vector_size(32), aligned(4), may_alias));
typedef double Doubles __attribute__((vector_size(32), aligned(8), may_alias));
