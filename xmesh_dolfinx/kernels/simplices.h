/* The geometry of one interval, triangle or tetrahedron. `x` has `dim` coordinates a vertex. */

#include <math.h>
#include <stddef.h>

/* The normal of the facet with the vertices a, b and c, times its area. */
static inline void facet_vector(int dim, const double *a, const double *b, const double *c,
                                double *out) {
    if (dim == 1) out[0] = 1;
    if (dim == 2) out[0] = a[1] - b[1], out[1] = b[0] - a[0];
    for (int i = 0; dim == 3 && i < 3; i++) {
        int j = (i + 1) % 3, k = (i + 2) % 3;
        out[i] = 0.5 * ((b[j] - a[j]) * (c[k] - a[k]) - (b[k] - a[k]) * (c[j] - a[j]));
    }
}

static inline double volume(int dim, const double *x) {
    double normal[3], sum = 0;
    facet_vector(dim, x, x + dim, x + 2 * dim, normal);
    for (int i = 0; i < dim; i++) sum += normal[i] * (x[dim * dim + i] - x[i]);
    return sum / dim;
}

/* The derivative of the signed volume by each vertex. */
static inline void volume_gradients(int dim, const double *x, double *out) {
    for (int v = 0; v <= dim; v++, out += dim) {
        facet_vector(dim, x + dim * (v < 1), x + dim * (1 + (v < 2)), x + dim * (2 + (v < 3)), out);
        for (int i = 0; i < dim; i++) out[i] *= ((dim - v) % 2 ? -1.0 : 1.0) / dim;
    }
}

/* The integral of each vertex's hat function; over the full revolution if `rings`. */
static inline void hats(int dim, const double *x, double size, int rings, double *out) {
    double radii = 0;
    for (int v = 0; v <= dim; v++) radii += x[v * dim];
    for (int v = 0; v <= dim; v++)
        out[v] = size / (dim + 1) * (rings ? 2 * M_PI * (x[v * dim] + radii) / (dim + 2) : 1);
}

/* The share of the hat integral of vertex `own` where `level` is positive, and its rate of growth.

   The values that the level takes under a hat are distributed like the B-spline whose knots are
   the cell's values, that of the vertex twice. The recurrence of Cox and de Boor integrates it,
   with convex combinations only. */
static inline double positive_share(int count, const double *level, int own, double *rate) {
    double knots[5], share[5], rise = 0;
    for (int k = 0; k <= count; k++) {
        double value = level[k < count ? k : own];
        int slot = k;
        for (; slot && knots[slot - 1] > value; slot--) knots[slot] = knots[slot - 1];
        knots[slot] = value;
    }
    for (int k = 0; k <= count; k++) share[k] = knots[k] > 0;
    for (int order = 1; order <= count; order++)
        for (int k = 0; k + order <= count; k++) {
            int across = knots[k + order] > 0 && !(knots[k] > 0);
            rise = across ? (share[k + 1] - share[k]) / (knots[k + order] - knots[k]) : 0;
            share[k] += knots[k + order] * rise;
        }
    *rate = count * rise;
    return share[0];
}

/* Copies the rows `nodes` of `table`. */
static inline void gather(const double *table, int width, const int *nodes, int count, double *out) {
    for (int v = 0; v < count; v++)
        for (int i = 0; i < width; i++) *out++ = table[(ptrdiff_t)nodes[v] * width + i];
}
