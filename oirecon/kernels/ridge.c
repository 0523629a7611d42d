/* Sparse ridge regression: t minimises (r - A t)^T W (r - A t) + t^T t, so (I + A^T W A) t = A^T W r.
 *
 * That matrix is factorised as L D L^T without being formed, one row of L at a time. A is (values, terms), and is
 * given both by rows and by columns; the terms of each row rise. L has a unit diagonal, and is kept by columns.
 */
#include "kernels.h"

enum { NONE = -1 };
enum { LANES = 4, VECTORS = 4, BLOCK = LANES * VECTORS }; /* BLOCK columns of residuals are solved side by side */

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

/* target += sign * (the sum of entries times the rows of `source` that `index` names). A row has 1 or BLOCK columns. */
INLINE void gather(int64_t first, int64_t last, const int32_t *index, const double *entries, const double *source,
                   double sign, double *target, int width) {
    if (width == 1) {
        double even = 0, odd = 0; /* two sums, so that an addition need not wait for the last */
        int64_t at = first;
        for (; at + 1 < last; at += 2) {
            even += entries[at] * source[index[at]];
            odd += entries[at + 1] * source[index[at + 1]];
        }
        if (at < last) even += entries[at] * source[index[at]];
        *target += sign * (even + odd);
        return;
    }
    Doubles sums[VECTORS] = {0};
    for (int64_t at = first; at < last; at++) {
        const Doubles *row = (const Doubles *)(source + (ptrdiff_t)index[at] * BLOCK);
        for (int vector = 0; vector < VECTORS; vector++) sums[vector] += entries[at] * row[vector];
    }
    for (int vector = 0; vector < VECTORS; vector++) ((Doubles *)target)[vector] += sign * sums[vector];
}

/* Subtract entries times the row `source` from the rows of `target` that `index` names. */
INLINE void scatter(int64_t first, int64_t last, const int32_t *index, const double *entries, const double *source,
                    double *target, int width) {
    if (width == 1) {
        double known = *source;
        for (int64_t at = first; at < last; at++) target[index[at]] -= entries[at] * known;
        return;
    }
    Doubles known[VECTORS];
    for (int vector = 0; vector < VECTORS; vector++) known[vector] = ((const Doubles *)source)[vector];
    for (int64_t at = first; at < last; at++) {
        Doubles *row = (Doubles *)(target + (ptrdiff_t)index[at] * BLOCK);
        double entry = entries[at];
        for (int vector = 0; vector < VECTORS; vector++) row[vector] -= entry * known[vector];
    }
}

INLINE void substitute(ptrdiff_t terms, const int64_t *starts, const int32_t *below, const double *factor,
                       const double *diagonal, double *sides, int width) {
    for (ptrdiff_t term = 0; term < terms; term++) {
        double inverse = 1 / diagonal[term];
        scatter(starts[term], starts[term + 1], below, factor, sides + term * width, sides, width);
        for (int column = 0; column < width; column++) sides[term * width + column] *= inverse;
    }
    for (ptrdiff_t term = terms - 1; term >= 0; term--)
        gather(starts[term], starts[term + 1], below, factor, sides, -1, sides + term * width, width);
}

/* Solve L D L^T t = side in place. */
KERNEL void ridge_solve(ptrdiff_t terms, const int64_t *starts, const int32_t *below, const double *factor,
                        const double *diagonal, double *side) {
    substitute(terms, starts, below, factor, diagonal, side, 1);
}

typedef struct {
    ptrdiff_t values, terms;
    const int32_t *row_starts, *row_terms, *column_starts, *column_values, *below;
    const double *row_entries, *weighted_entries, *factor, *diagonal, *tie, *give;
    const int64_t *starts;
} Regression;

INLINE void split(const Regression *of, double *residuals, double *solution, int width) {
    double *tied = solution + of->terms * width;
    for (ptrdiff_t term = 0; term < of->terms; term++) {
        double *side = solution + term * width;
        gather(of->column_starts[term], of->column_starts[term + 1], of->column_values, of->weighted_entries, residuals,
               1, side, width);
        for (int column = 0; column < width; column++) tied[column] += of->give[term] * side[column];
    }
    for (ptrdiff_t term = 0; term < of->terms; term++)
        for (int column = 0; column < width; column++) solution[term * width + column] -= of->tie[term] * tied[column];
    substitute(of->terms, of->starts, of->below, of->factor, of->diagonal, solution, width);
    for (ptrdiff_t value = 0; value < of->values; value++)
        gather(of->row_starts[value], of->row_starts[value + 1], of->row_terms, of->row_entries, solution, -1,
               residuals + value * width, width);
}

/* Regress (values, count) residuals, with one more penalty (tie . t)^2, which would fill the factor.
 *
 * Leave r - A t in `residuals`, and t followed by tie . t in `solution`, which begins as zeros. With g the solution
 * for the side `tie`, `give` is g / (1 + tie . g). `work` has room for BLOCK columns of both, unless `count` is 1.
 */
KERNEL void ridge_split(ptrdiff_t values, ptrdiff_t terms, const int32_t *row_starts, const int32_t *row_terms,
                        const double *row_entries, const int32_t *column_starts, const int32_t *column_values,
                        const double *weighted_entries, const int64_t *starts, const int32_t *below,
                        const double *factor, const double *diagonal, const double *tie, const double *give,
                        ptrdiff_t count, double *residuals, double *solution, double *work) {
    Regression of = {values, terms, row_starts, row_terms, column_starts, column_values, below,
                     row_entries, weighted_entries, factor, diagonal, tie, give, starts};
    if (count == 1) {
        split(&of, residuals, solution, 1);
        return;
    }
    for (ptrdiff_t first = 0; first < count; first += BLOCK) { /* a contiguous block stays in the cache */
        size_t bytes = (count - first < BLOCK ? count - first : BLOCK) * sizeof(double);
        memset(work, 0, (values + terms + 1) * BLOCK * sizeof(double));
        for (ptrdiff_t row = 0; row < values; row++) memcpy(work + row * BLOCK, residuals + row * count + first, bytes);
        split(&of, work, work + values * BLOCK, BLOCK);
        for (ptrdiff_t row = 0; row < values; row++) memcpy(residuals + row * count + first, work + row * BLOCK, bytes);
        for (ptrdiff_t row = 0; row <= terms; row++)
            memcpy(solution + row * count + first, work + (values + row) * BLOCK, bytes);
    }
}
