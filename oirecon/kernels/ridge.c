/* Sparse ridge regression: t minimises (r - A t)^T W (r - A t) + t^T t, so (I + A^T W A) t = A^T W r.
 *
 * That matrix is factorised as L D L^T without being formed, one row of L at a time. A is (values, terms), and is
 * given both by rows and by columns; the terms of each row rise. L has a unit diagonal, and is kept by columns.
 */
#include "kernels.h"

enum { WIDEST = 16, NONE = -1 };

/* Find the elimination tree, and the length of each column of L. `seen` is work space.
 *
 * The terms of one value all touch each other, so the path up the tree from its first term passes all the others.
 */
KERNEL void ridge_structure(ptrdiff_t terms, const int32_t *row_starts, const int32_t *row_terms,
                            const int32_t *column_starts, const int32_t *column_values, int32_t *parent,
                            int32_t *lengths, int32_t *seen) {
    for (int32_t term = 0; term < terms; term++) {
        parent[term] = NONE, lengths[term] = 0, seen[term] = term;
        for (int32_t entry = column_starts[term]; entry < column_starts[term + 1]; entry++)
            for (int32_t other = row_terms[row_starts[column_values[entry]]]; seen[other] != term; other = parent[other]) {
                if (parent[other] == NONE) parent[other] = term;
                lengths[other]++, seen[other] = term;
            }
    }
}

/* Fill L and D. `ends` begins as the starts of the columns of L, and `row` as zeros; `seen` and `stack` are work space. */
KERNEL void ridge_factorise(ptrdiff_t terms, const double *weight, const int32_t *row_starts, const int32_t *row_terms,
                            const double *row_entries, const int32_t *column_starts, const int32_t *column_values,
                            const double *column_entries, const int32_t *parent, const int64_t *starts, int64_t *ends,
                            int32_t *below, double *factor, double *diagonal, double *row, int32_t *seen,
                            int32_t *stack) {
    for (int32_t term = 0; term < terms; term++) {
        /* Scatter this row of the matrix, and stack the terms that it reaches, each before its parent. */
        ptrdiff_t top = terms;
        seen[term] = term;
        for (int32_t entry = column_starts[term]; entry < column_starts[term + 1]; entry++) {
            int32_t value = column_values[entry], length = 0;
            double weighted = weight[value] * column_entries[entry];
            for (int32_t at = row_starts[value]; at < row_starts[value + 1] && row_terms[at] <= term; at++)
                row[row_terms[at]] += weighted * row_entries[at];
            for (int32_t other = row_terms[row_starts[value]]; seen[other] != term; other = parent[other])
                stack[length++] = other, seen[other] = term;
            while (length) stack[--top] = stack[--length];
        }
        double pivot = 1 + row[term];
        row[term] = 0;
        for (; top < terms; top++) {
            int32_t other = stack[top];
            double left = row[other], entry = left / diagonal[other];
            row[other] = 0;
            for (int64_t at = starts[other]; at < ends[other]; at++) row[below[at]] -= factor[at] * left;
            pivot -= entry * left;
            below[ends[other]] = term, factor[ends[other]++] = entry;
        }
        diagonal[term] = pivot < 1 ? 1 : pivot; /* no pivot of I + A^T W A is below 1, except by rounding */
    }
}

/* target += factor * (the sum of entries times the rows of `source` that `index` names) */
INLINE void add_rows(int64_t first, int64_t last, const int32_t *index, const double *entries, const double *source,
                     ptrdiff_t count, double factor, double *target, int width) {
    double sum[WIDEST] = {0};
    for (int64_t at = first; at < last; at++)
        for (int column = 0; column < width; column++) sum[column] += entries[at] * source[index[at] * count + column];
    for (int column = 0; column < width; column++) target[column] += factor * sum[column];
}

INLINE void substitute(ptrdiff_t terms, const int64_t *starts, const int32_t *below, const double *factor,
                       const double *diagonal, ptrdiff_t count, double *sides, int width) {
    for (ptrdiff_t term = 0; term < terms; term++) {
        double known[WIDEST], inverse = 1 / diagonal[term];
        for (int column = 0; column < width; column++) known[column] = sides[term * count + column];
        for (int64_t at = starts[term]; at < starts[term + 1]; at++) {
            double entry = factor[at], *side = sides + below[at] * count;
            for (int column = 0; column < width; column++) side[column] -= entry * known[column];
        }
        for (int column = 0; column < width; column++) sides[term * count + column] = known[column] * inverse;
    }
    for (ptrdiff_t term = terms - 1; term >= 0; term--)
        add_rows(starts[term], starts[term + 1], below, factor, sides, count, -1, sides + term * count, width);
}

/* Solve L D L^T t = sides in place, for (terms, count) sides. */
KERNEL void ridge_solve(ptrdiff_t terms, ptrdiff_t count, const int64_t *starts, const int32_t *below,
                        const double *factor, const double *diagonal, double *sides) {
#define STEP(first, width) substitute(terms, starts, below, factor, diagonal, count, sides + first, width)
    IN_BLOCKS(count, WIDEST, STEP);
#undef STEP
}

/* target += factor * M source, for a sparse M that is kept by rows, and dense arrays of `count` columns. */
KERNEL void add_product(ptrdiff_t rows, ptrdiff_t count, const int32_t *starts, const int32_t *index,
                        const double *entries, double factor, const double *source, double *target) {
#define STEP(first, width)                  \
    for (ptrdiff_t row = 0; row < rows; row++) \
    add_rows(starts[row], starts[row + 1], index, entries, source + first, count, factor, target + row * count + first, width)
    IN_BLOCKS(count, WIDEST, STEP);
#undef STEP
}
