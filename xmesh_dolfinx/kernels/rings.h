/* Stages that sum over the rings of a band many times. Each takes the sparse matrix of those sums,
   and `share`: None, or a function that adds up the ranks' parts of an array in place. */

/* Sums `width` columns of `values` over each node's ring, into `sums`. Returns 0 on failure. */
static int ring(Array *in, const double *values, npy_intp width, double *sums) {
    npy_intp shape[] = {in[0].size - 1, width};
    multiply(in, values, width, sums);
    if (in[3].object == Py_None) return 1;
    PyObject *view = PyArray_SimpleNewFromData(2, shape, NPY_DOUBLE, sums);
    PyObject *result = view ? PyObject_CallOneArg(in[3].object, view) : NULL;
    Py_XDECREF(view);
    Py_XDECREF(result);
    return result != NULL;
}

/* Ends a stage that has used `scratch`. */
static PyObject *ended(int succeeded, double *scratch, PyObject *result) {
    free(scratch);
    if (succeeded) return result;
    Py_DECREF(result);
    return PyErr_Occurred() ? NULL : PyErr_NoMemory();
}

/* extend(starts, columns, counts, share, values, weights, rings): see `Band.extend`. */
LOOP(extend, "iidoddi") {
    npy_intp size = in[0].size - 1;
    REQUIRE(in[4].size == size && in[5].size == size);
    ZEROS(out, double, NPY_DOUBLE, 1, &size);
    double *scratch = malloc((4 * size + 1) * sizeof(double)), *sums = scratch, *wider = scratch + 2 * size;
    int going = scratch != NULL;
    for (npy_intp n = 0; going && n < size; n++) {
        double weight = sums[2 * n + 1] = in[5].d[n];
        sums[2 * n] = weight > 0 ? weight * in[4].d[n] : 0, out[n] = NAN;
    }
    for (int k = 0; going && k < *in[6].i && (going = ring(in, sums, 2, wider)); k++) {
        for (npy_intp n = 0; n < size; n++)
            if (wider[2 * n + 1] > 0 && !(k && sums[2 * n + 1] > 0)) out[n] = wider[2 * n] / wider[2 * n + 1];
        double *last = sums;
        sums = wider, wider = last;
    }
    return ended(going, scratch, out_array);
}

/* balance(starts, columns, counts, share, nodal, rounds): see `Redistribution.balanced`. The rows of
   `nodal` are the pull, the area, what each node has already, and what it offers to its ring. */
LOOP(balance, "iidodi") {
    npy_intp size = in[0].size - 1;
    REQUIRE(in[4].size == 4 * size);
    const double *first = in[4].d, *area = first + size, *own = area + size, *offered = own + size;
    ZEROS(pull, double, NPY_DOUBLE, 1, &size);
    double *scratch = calloc(4 * size + 1, sizeof(double)), *parts = scratch, *drawn = parts + size;
    double *power = drawn + size, *last = power + size;
    int going = scratch != NULL;
    memcpy(pull, first, size * sizeof(double));
    for (int k = 0; going && k < *in[5].i && (going = ring(in, pull, 1, parts)); k++) {
        for (npy_intp n = 0; n < size; n++) parts[n] = parts[n] ? offered[n] / parts[n] : 0;
        going = ring(in, parts, 1, drawn);
        for (npy_intp n = 0; n < size; n++) {
            if (!(area[n] > 0)) continue;
            double excess = (own[n] + pull[n] * drawn[n]) / area[n], before = last[n];
            last[n] = power[n] - log(fmin(fmax(excess, 0.5), 2));
            power[n] = last[n] + k / (k + 3.0) * (last[n] - before);
            pull[n] = first[n] * exp(power[n]);
        }
    }
    return ended(going, scratch, pull_array);
}
