/* Broken lines of temperature: `tables` has a row for each, with its values at the `knots`.

   There are thousands of knots, and a node stays near the same. So each search starts from the
   node's entry of `hints`, which changes no result. */

/* Sets `low` to the last knot that begins an interval and at which `reached` holds; or to the first.
   That is an expression of `knot`. */
#define SEARCH(count, hint, reached)                                              \
    npy_intp low = 0, high = (count) - 1;                                         \
    for (npy_intp knot = (hint), stride = 1; high - low > 1; stride *= 2) {       \
        if (knot <= low || knot >= high) knot = (low + high) / 2, stride = count; \
        if (reached) low = knot, knot += stride;                                  \
        else high = knot, knot -= stride;                                         \
    }

/* lines(knots, tables, u, hints): the values of the tables at `u`, and their slopes there. */
LOOP(lines, "dddi") {
    npy_intp shape[] = {2, in[1].rows, in[2].size}, count = in[0].size;
    REQUIRE(count > 1 && in[1].width == count && in[3].size == in[2].size);
    ZEROS(out, double, NPY_DOUBLE, 3, shape);
    for (npy_intp node = 0; node < shape[2]; node++) {
        SEARCH(count, in[3].i[node], in[0].d[knot] <= in[2].d[node])
        const double *knot = in[0].d + low, *value = in[1].d + low;
        for (npy_intp k = 0; k < shape[1]; k++, value += count) {
            double slope = (value[1] - value[0]) / (knot[1] - knot[0]);
            out[k * shape[2] + node] = value[0] + slope * (in[2].d[node] - knot[0]);
            out[(shape[1] + k) * shape[2] + node] = slope;
        }
    }
    return out_array;
}

static inline double weighted(Array tables, const double *weights, npy_intp apart, npy_intp knot) {
    double sum = 0;
    for (npy_intp k = 0; k < tables.rows; k++) sum += weights[k * apart] * tables.d[k * tables.width + knot];
    return sum;
}

/* The u at which `slope` * u, plus the `tables` by `weights`, is as `wanted`. That sum must rise
   with u. The weights are so far `apart`. */
static double inverse(Array knots, Array tables, const double *weights, npy_intp apart,
                      double slope, double wanted, npy_int32 *hint) {
    npy_intp count = knots.size;
    SEARCH(count, *hint, slope * knots.d[knot] + weighted(tables, weights, apart, knot) <= wanted)
    *hint = low;
    double first = knots.d[low], last = knots.d[high], value = slope * first;
    for (npy_intp k = 0; k < tables.rows; k++) {
        const double *table = tables.d + k * count;
        value += weights[k * apart] * table[low];
        slope += weights[k * apart] * ((table[high] - table[low]) / (last - first));
    }
    double u = first + (wanted - value) / slope;
    return u < first ? first : u > last ? last : u;
}

/* along(knots, tables, weights, beyond, slopes, starts, raised, hints): the rows of `TabulatedCurve._along`
   for the pieces of temperature. One that a node has passed is infinite. It renews the hints. */
LOOP(along, "dddddddi") {
    npy_intp nodes = in[5].width, rows = in[5].rows;
    REQUIRE(in[0].size > 1 && in[1].width == in[0].size && in[2].size == in[1].rows * nodes);
    REQUIRE(in[3].size == (2 * rows - 1) * nodes && in[4].size == in[3].size && in[6].size == in[5].size);
    REQUIRE(in[7].size == nodes);
    ZEROS(out, double, NPY_DOUBLE, 2, in[5].shape);
    for (npy_intp node = 0; node < nodes; node++) {
        const double *beyond = in[3].d + node;
        npy_intp row = 0;
        for (; row + 1 < rows && beyond[(2 * row + 2) * nodes] > 0; row++) out[row * nodes + node] = INFINITY;
        npy_intp at = row * nodes + node;
        double slope = in[4].d[2 * row * nodes + node], start = in[5].d[at];
        double wanted = beyond[2 * row * nodes] + slope * start + in[6].d[at];
        int on_plateau = row + 1 < rows && beyond[(2 * row + 1) * nodes] >= 0;
        out[at] = on_plateau ? INFINITY : inverse(in[0], in[1], in[2].d + node, nodes, slope, wanted, in[7].i + node) - start;
    }
    return out_array;
}
