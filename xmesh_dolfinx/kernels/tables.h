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

/* What counts of the `value` of table `k` at a node: see `TabulatedTerms`. Where that is a constant,
   the `slope` is set to zero. */
static inline double counted(Array held, npy_intp node, npy_intp k, double value, double *slope) {
    if (k >= 2 * held.rows) return value;
    double share = held.d[k / 2 * held.width + node];
    if (k % 2 ? value >= share : value <= share) value = share, *slope = 0;
    return k % 2 ? value : value - share;
}

/* lines(knots, tables, u, hints, held): the values of the tables at `u`, and their slopes there. */
LOOP(lines, "dddid") {
    npy_intp shape[] = {2, in[1].rows, in[2].size}, count = in[0].size;
    REQUIRE(count > 1 && in[1].width == count && in[3].size == in[2].size);
    REQUIRE(in[4].size == in[4].rows * in[2].size && 2 * in[4].rows <= shape[1]);
    ZEROS(out, double, NPY_DOUBLE, 3, shape);
    for (npy_intp node = 0; node < shape[2]; node++) {
        SEARCH(count, in[3].i[node], in[0].d[knot] <= in[2].d[node])
        const double *knot = in[0].d + low, *value = in[1].d + low;
        for (npy_intp k = 0; k < shape[1]; k++, value += count) {
            double slope = (value[1] - value[0]) / (knot[1] - knot[0]);
            out[k * shape[2] + node] = counted(in[4], node, k, value[0] + slope * (in[2].d[node] - knot[0]), &slope);
            out[(shape[1] + k) * shape[2] + node] = slope;
        }
    }
    return out_array;
}

/* The tables of one node, each with its weight, and a straight line of that `slope`. */
typedef struct { Array knots, tables, weights, held; npy_intp node; double slope; } Sum;

/* Its value at `past` kelvin beyond a knot; and its slope there, if `rise` is given. */
static inline double summed(const Sum *of, npy_intp knot, double past, double *rise) {
    const double *at = of->knots.d + knot, *table = of->tables.d + knot;
    double sum = of->slope * (at[0] + past);
    for (npy_intp k = 0; k < of->tables.rows; k++, table += of->knots.size) {
        double weight = of->weights.d[k * of->weights.width + of->node];
        double slope = rise || past ? (table[1] - table[0]) / (at[1] - at[0]) : 0;
        sum += weight * counted(of->held, of->node, k, table[0] + slope * past, &slope);
        if (rise) *rise += weight * slope;
    }
    return sum;
}

/* The u at which a sum that rises with u is as `wanted`. */
static double inverse(const Sum *of, double wanted, npy_int32 *hint) {
    SEARCH(of->knots.size, *hint, summed(of, knot, 0, NULL) <= wanted)
    *hint = low;
    double width = of->knots.d[high] - of->knots.d[low], first = 0, last = width, slope = of->slope;
    /* A hysteresis has a kink of its own, where its curve has the share that is held. */
    for (npy_intp k = 0; k < 2 * of->held.rows; k++) {
        const double *table = of->tables.d + k * of->knots.size + low;
        double kink = width * (of->held.d[k / 2 * of->held.width + of->node] - table[0]) / (table[1] - table[0]);
        if (kink > first && kink < last) *(summed(of, low, kink, NULL) <= wanted ? &first : &last) = kink;
    }
    summed(of, low, (first + last) / 2, &slope);
    double past = first + (wanted - summed(of, low, first, NULL)) / slope;
    return of->knots.d[low] + (past < first ? first : past > last ? last : past);
}

/* along(knots, tables, weights, beyond, slopes, starts, raised, hints, held): the rows of `TabulatedCurve._along`
   for the pieces of temperature. One that a node has passed is infinite. It renews the hints. */
LOOP(along, "dddddddid") {
    npy_intp nodes = in[5].width, rows = in[5].rows;
    REQUIRE(in[0].size > 1 && in[1].width == in[0].size && in[2].size == in[1].rows * nodes);
    REQUIRE(in[3].size == (2 * rows - 1) * nodes && in[4].size == in[3].size && in[6].size == in[5].size);
    REQUIRE(in[7].size == nodes && in[8].size == in[8].rows * nodes && 2 * in[8].rows <= in[1].rows);
    ZEROS(out, double, NPY_DOUBLE, 2, in[5].shape);
    for (npy_intp node = 0; node < nodes; node++) {
        const double *beyond = in[3].d + node;
        npy_intp row = 0;
        for (; row + 1 < rows && beyond[(2 * row + 2) * nodes] > 0; row++) out[row * nodes + node] = INFINITY;
        npy_intp at = row * nodes + node;
        double slope = in[4].d[2 * row * nodes + node], start = in[5].d[at];
        double wanted = beyond[2 * row * nodes] + slope * start + in[6].d[at];
        int on_plateau = row + 1 < rows && beyond[(2 * row + 1) * nodes] >= 0;
        Sum sum = {in[0], in[1], in[2], in[8], node, slope};
        out[at] = on_plateau ? INFINITY : inverse(&sum, wanted, in[7].i + node) - start;
    }
    return out_array;
}
