/* Broken lines of temperature: `tables` has a row for each, with its values at the `knots`. */

/* The last knot at or below `u` that begins an interval. */
static inline npy_intp interval(Array knots, double u) {
    npy_intp low = 0, high = knots.size - 1;
    while (high - low > 1) {
        npy_intp middle = (low + high) / 2;
        *(knots.d[middle] <= u ? &low : &high) = middle;
    }
    return low;
}

/* lines(knots, tables, u): the values of the tables at `u`, and their slopes there. */
LOOP(lines, "ddd") {
    npy_intp shape[] = {2, in[1].rows, in[2].size}, count = in[0].size;
    REQUIRE(count > 1 && in[1].width == count);
    ZEROS(out, double, NPY_DOUBLE, 3, shape);
    for (npy_intp node = 0; node < shape[2]; node++) {
        npy_intp slot = interval(in[0], in[2].d[node]);
        const double *knot = in[0].d + slot, *value = in[1].d + slot;
        for (npy_intp k = 0; k < shape[1]; k++, value += count) {
            double slope = (value[1] - value[0]) / (knot[1] - knot[0]);
            out[k * shape[2] + node] = value[0] + slope * (in[2].d[node] - knot[0]);
            out[(shape[1] + k) * shape[2] + node] = slope;
        }
    }
    return out_array;
}

/* inverse(knots, tables, weights, slope, wanted): for each node, the u at which `slope` * u, plus
   the tables by its column of `weights`, is as `wanted`. That sum must rise with u. */
LOOP(inverse, "ddddd") {
    npy_intp nodes = in[4].size, count = in[0].size;
    REQUIRE(count > 1 && in[1].width == count && in[2].size == in[1].rows * nodes && in[3].size == nodes);
    ZEROS(out, double, NPY_DOUBLE, 1, &nodes);
    for (npy_intp node = 0; node < nodes; node++) {
        const double *knots = in[0].d, *weights = in[2].d + node;
        npy_intp low = 0, high = count - 1;
        while (high - low > 1) {
            npy_intp middle = (low + high) / 2;
            double sum = in[3].d[node] * knots[middle];
            for (npy_intp k = 0; k < in[1].rows; k++) sum += weights[k * nodes] * in[1].d[k * count + middle];
            *(sum <= in[4].d[node] ? &low : &high) = middle;
        }
        double value = in[3].d[node] * knots[low], rate = in[3].d[node];
        for (npy_intp k = 0; k < in[1].rows; k++) {
            const double *table = in[1].d + k * count;
            value += weights[k * nodes] * table[low];
            rate += weights[k * nodes] * ((table[high] - table[low]) / (knots[high] - knots[low]));
        }
        double u = knots[low] + (in[4].d[node] - value) / rate;
        out[node] = u < knots[low] ? knots[low] : u > knots[high] ? knots[high] : u;
    }
    return out_array;
}
