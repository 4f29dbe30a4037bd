/* The loops of xmesh_dolfinx.kernels. Sparse patterns are `starts` and `columns`, as in CSR. */

#include "binding.h"
#include "simplices.h"

/* ratio(a, b), a ufunc: a / b, and zero where b is zero. */
static void ratio_loop(char **at, const npy_intp *count, const npy_intp *step, void *_) {
    for (npy_intp k = 0; k < *count; k++) {
        double a = *(double *)(at[0] + k * step[0]), b = *(double *)(at[1] + k * step[1]);
        *(double *)(at[2] + k * step[2]) = b != 0 ? a / b : 0;
    }
}

static inline void multiply(Array *in, const double *values, npy_intp width, double *out) {
    const npy_int32 *starts = in[0].i, *columns = in[1].i;
    const double *entries = in[2].d;
    for (npy_intp row = 0, rows = in[0].size - 1; row < rows; row++)
        for (npy_intp j = 0; j < width; j += 2) {
            double sum = 0, next = 0;
            for (npy_int32 k = starts[row]; k < starts[row + 1]; k++) {
                sum += entries[k] * values[columns[k] * width + j];
                if (j + 1 < width) next += entries[k] * values[columns[k] * width + j + 1];
            }
            out[row * width + j] = sum;
            if (j + 1 < width) out[row * width + j + 1] = next;
        }
}

/* product(starts, columns, entries, values): a square matrix times a vector, or times columns. */
LOOP(product, "iidd") {
    npy_intp rows = in[3].rows, width = in[3].width;
    REQUIRE(in[0].size == rows + 1 && in[0].i[rows] == in[1].size && in[1].size == in[2].size);
    ZEROS(out, double, NPY_DOUBLE, in[3].ndim, in[3].shape);
    if (width == 1) multiply(in, in[3].d, 1, out);
    else multiply(in, in[3].d, width, out);
    return out_array;
}

/* scaled(starts, columns, entries, rows, factors): the entries times a factor of each column, in
   the mask `rows`, and zero in the others. */
LOOP(scaled, "iidbd") {
    const npy_int32 *starts = in[0].i, *columns = in[1].i;
    REQUIRE(in[0].size == in[3].size + 1 && in[4].size == in[3].size && in[1].size == in[2].size);
    ZEROS(out, double, NPY_DOUBLE, 1, in[2].shape);
    for (npy_intp row = 0; row < in[3].size; row++)
        for (npy_int32 k = starts[row]; in[3].b[row] && k < starts[row + 1]; k++)
            out[k] = in[2].d[k] * in[4].d[columns[k]];
    return out_array;
}

/* accumulate(index, values, size): sums by `index`. Further axes of `values` are kept. */
LOOP(accumulate, "idi") {
    npy_intp shape[NPY_MAXDIMS] = {*in[2].i}, width = 1;
    int tail = in[1].ndim - in[0].ndim;
    for (int axis = 0; axis < tail; axis++) width *= shape[1 + axis] = in[1].shape[in[0].ndim + axis];
    REQUIRE(tail >= 0 && in[0].size * width == in[1].size && within(in[0], *shape));
    ZEROS(out, double, NPY_DOUBLE, 1 + tail, shape);
    for (npy_intp k = 0; k < in[0].size; k++)
        for (npy_intp j = 0; j < width; j++) out[in[0].i[k] * width + j] += in[1].d[k * width + j];
    return out_array;
}

/* marked(index, size): the mask of the entries that `index` lists. */
LOOP(marked, "ii") {
    npy_intp size = *in[1].i;
    REQUIRE(within(in[0], size));
    ZEROS(out, npy_bool, NPY_BOOL, 1, &size);
    for (npy_intp k = 0; k < in[0].size; k++) out[in[0].i[k]] = 1;
    return out_array;
}

/* reached(starts, columns, rows, size): the mask of the columns that the mask `rows` has. */
LOOP(reached, "iibi") {
    npy_intp size = *in[3].i;
    REQUIRE(in[0].size == in[2].size + 1);
    ZEROS(out, npy_bool, NPY_BOOL, 1, &size);
    const npy_int32 *starts = in[0].i, *columns = in[1].i;
    const npy_bool *rows = in[2].b;
    for (npy_intp row = 0, count = in[2].size; row < count; row++)
        if (rows[row])
            for (npy_int32 k = starts[row], end = starts[row + 1]; k < end; k++) out[columns[k]] = 1;
    return out_array;
}

/* between(cells, these, those): the mask of the cells that have a node in each of two masks. */
LOOP(between, "ibb") {
    const npy_int32 *nodes = in[0].i;
    const npy_bool *these = in[1].b, *those = in[2].b;
    npy_intp width = in[0].width;
    REQUIRE(in[1].size == in[2].size);
    ZEROS(out, npy_bool, NPY_BOOL, 1, &in[0].rows);
    for (npy_intp cell = 0, rows = in[0].rows; cell < rows; cell++, nodes += width) {
        npy_bool one = 0, other = 0;
        for (int v = 0; v < width; v++) one |= these[nodes[v]], other |= those[nodes[v]];
        out[cell] = one & other;
    }
    return out_array;
}

/* corner_sums(cells, values): the sum over each cell's nodes. */
LOOP(corner_sums, "id") {
    const npy_int32 *nodes = in[0].i;
    ZEROS(out, double, NPY_DOUBLE, 1, &in[0].rows);
    for (npy_intp cell = 0; cell < in[0].rows; cell++) {
        double sum = 0;
        for (int v = 0; v < in[0].width; v++) sum += in[1].d[*nodes++];
        out[cell] = sum;
    }
    return out_array;
}

/* corner_range(cells, values): the least and the greatest value of each cell, in two rows. */
LOOP(corner_range, "id") {
    const npy_int32 *nodes = in[0].i;
    npy_intp shape[] = {2, in[0].rows};
    ZEROS(out, double, NPY_DOUBLE, 2, shape);
    for (npy_intp cell = 0; cell < in[0].rows; cell++) {
        double low = INFINITY, high = -INFINITY;
        for (int v = 0; v < in[0].width; v++) {
            double value = in[1].d[*nodes++];
            low = value < low ? value : low, high = value > high ? value : high;
        }
        out[cell] = low, out[shape[1] + cell] = high;
    }
    return out_array;
}

/* differ(a, b): the mask of the rows that are not the same in both. */
LOOP(differ, "dd") {
    const double *a = in[0].d, *b = in[1].d;
    npy_intp rows = in[0].rows, width = in[0].width;
    REQUIRE(in[0].size == in[1].size);
    ZEROS(out, npy_bool, NPY_BOOL, 1, &rows);
    for (npy_intp row = 0; row < rows; row++) {
        npy_bool other = 0;
        for (int j = 0; j < width; j++) other |= *a++ != *b++;
        out[row] = other;
    }
    return out_array;
}

/* neighbours(cells, size): starts, columns and entries that count the cells of each pair of nodes.
   The last two have room to spare. Columns are sorted, so that sums do not depend on the cells. */
LOOP(neighbours, "ii") {
    npy_intp size = *in[1].i, width = in[0].width, rows = size + 1, most = in[0].size * width;
    REQUIRE(within(in[0], size));
    ZEROS(starts, npy_int32, NPY_INT32, 1, &rows);
    ZEROS(columns, npy_int32, NPY_INT32, 1, &most);
    ZEROS(entries, double, NPY_DOUBLE, 1, &most);
    npy_int32 *ends = calloc(2 * rows, sizeof *ends), *counts = ends + rows, used = 0, first = 0;
    if (!ends) return PyErr_NoMemory();
    for (npy_intp k = 0; k < in[0].size; k++) ends[in[0].i[k] + 1] += width;
    for (npy_intp row = 0; row < size; row++) ends[row + 1] += ends[row];
    for (const npy_int32 *cell = in[0].i; cell < in[0].i + in[0].size; cell += width)
        for (int v = 0; v < width; v++)
            for (int w = 0; w < width; w++) columns[ends[cell[v]]++] = cell[w];
    for (npy_intp row = 0; row < size; first = ends[row], starts[++row] = used) {
        for (npy_int32 k = first; k < ends[row]; k++) {
            npy_int32 column = columns[k], slot = used;
            if (counts[column]++) continue;
            for (used++; slot > starts[row] && columns[slot - 1] > column; slot--)
                columns[slot] = columns[slot - 1];
            columns[slot] = column;
        }
        for (npy_int32 k = starts[row]; k < used; k++)
            entries[k] = counts[columns[k]], counts[columns[k]] = 0;
    }
    free(ends);
    return Py_BuildValue("NNN", starts_array, columns_array, entries_array);
}

/* Runs a statement with `dim` as a constant, for which the compiler unrolls its loops. */
#define BY_DIMENSION(given, ...)                     \
    if (given == 1) { enum { dim = 1 }; __VA_ARGS__ } \
    if (given == 2) { enum { dim = 2 }; __VA_ARGS__ } \
    if (given == 3) { enum { dim = 3 }; __VA_ARGS__ }

static int are_simplices(Array x) {
    npy_intp *last = x.shape + x.ndim - 1;
    return x.ndim >= 2 && *last <= 3 && last[-1] == *last + 1;
}

/* volumes(x): the signed volumes of simplices, whose vertices are the last axis but one. */
LOOP(volumes, "d") {
    REQUIRE(are_simplices(in[0]));
    ZEROS(out, double, NPY_DOUBLE, in[0].ndim - 2, in[0].shape);
    BY_DIMENSION(in[0].shape[in[0].ndim - 1],
        for (npy_intp k = 0; k < in[0].size; k += dim * (dim + 1)) *out++ = volume(dim, in[0].d + k);)
    return out_array;
}

/* gradients(x): their derivatives by each vertex. */
LOOP(gradients, "d") {
    REQUIRE(are_simplices(in[0]));
    ZEROS(out, double, NPY_DOUBLE, in[0].ndim, in[0].shape);
    BY_DIMENSION(in[0].shape[in[0].ndim - 1],
        for (npy_intp k = 0; k < in[0].size; k += dim * (dim + 1))
            volume_gradients(dim, in[0].d + k, out + k);)
    return out_array;
}

/* shares(cells, x, rings): the integral of each vertex's hat function over each cell. */
LOOP(shares, "idb") {
    double x[12];
    REQUIRE(in[0].ndim == 2 && in[0].width == in[1].width + 1 && within(in[0], in[1].rows));
    ZEROS(out, double, NPY_DOUBLE, 2, in[0].shape);
    BY_DIMENSION(in[1].width,
        for (npy_intp k = 0; k < in[0].size; k += dim + 1) {
            gather(in[1].d, dim, in[0].i + k, dim + 1, x);
            hats(dim, x, volume(dim, x), *in[2].b, out + k);
        })
    return out_array;
}

/* positive_shares(level): `positive_share` of each vertex. `level` has a row a cell. */
LOOP(positive_shares, "d") {
    double rate;
    npy_intp width = in[0].width;
    REQUIRE(in[0].ndim == 2 && width <= 4);
    ZEROS(out, double, NPY_DOUBLE, 2, in[0].shape);
    for (npy_intp k = 0; k < in[0].size; k++)
        out[k] = positive_share(width, in[0].d + k / width * width, k % width, &rate);
    return out_array;
}

static inline void cut_cell(int dim, const int *nodes, const double *places, const double *levels,
                            int rings, double *out) {
    double x[12], level[4], hat[4], slopes[12], gradient[3] = {0}, slope = 0, rate;
    int positives = 0;
    for (int v = 0; v <= dim; v++) positives += (level[v] = levels[nodes[v]]) > 0;
    if (!positives || positives > dim) return;
    gather(places, dim, nodes, dim + 1, x);
    double size = volume(dim, x);
    hats(dim, x, size, rings, hat);
    volume_gradients(dim, x, slopes);
    for (int i = 0; i < dim; i++) {
        for (int v = 0; v <= dim; v++) gradient[i] += level[v] * slopes[v * dim + i] / size;
        slope += gradient[i] * gradient[i];
    }
    for (int v = 0; v <= dim; v++) {
        double *sums = out + (ptrdiff_t)nodes[v] * (dim + 3), height = -level[v];
        sums[0] += hat[v] * (positive_share(dim + 1, level, v, &rate) - (level[v] > 0));
        sums[1] += hat[v] * rate * sqrt(slope);
        for (int i = 0; i < dim; i++) {
            sums[3 + i] += hat[v] * rate * gradient[i];
            height += x[v * dim + i] * gradient[i];
        }
        sums[2] += hat[v] * rate * height;
    }
}

/* cut(cells, x, level, rings): a row a node, of what the cells that the zero set crosses give to
   the volume, the area, the moment and the vector of `front.cuts.Cut`. */
LOOP(cut, "iddb") {
    npy_intp shape[] = {in[1].rows, in[1].width + 3};
    REQUIRE(in[0].width == in[1].width + 1 && in[2].size == *shape && within(in[0], *shape));
    ZEROS(out, double, NPY_DOUBLE, 2, shape);
    BY_DIMENSION(in[1].width,
        for (npy_intp k = 0; k < in[0].size; k += dim + 1)
            cut_cell(dim, in[0].i + k, in[1].d, in[2].d, *in[3].b, out);)
    return out_array;
}

/* unrecovered(cells, slopes, recovered): for each cell, the mean square over its nodes of
   the distance of its row of `slopes` from their rows of `recovered`. */
LOOP(unrecovered, "idd") {
    const npy_int32 *nodes = in[0].i;
    npy_intp width = in[1].width;
    REQUIRE(in[1].rows == in[0].rows && in[2].width == width && within(in[0], in[2].rows));
    ZEROS(out, double, NPY_DOUBLE, 1, &in[0].rows);
    for (npy_intp cell = 0; cell < in[0].rows; cell++)
        for (int v = 0; v < in[0].width; v++, nodes++)
            for (npy_intp j = 0; j < width; j++) {
                double offset = in[2].d[*nodes * width + j] - in[1].d[cell * width + j];
                out[cell] += offset * offset / in[0].width;
            }
    return out_array;
}

/* to_corners(cells, values, size): each cell adds its row of `values` to each of its nodes. */
LOOP(to_corners, "idi") {
    const npy_int32 *nodes = in[0].i;
    npy_intp width = in[1].width, shape[] = {*in[2].i, width};
    REQUIRE(in[1].rows == in[0].rows && within(in[0], *shape));
    ZEROS(out, double, NPY_DOUBLE, 2, shape);
    for (npy_intp cell = 0; cell < in[0].rows; cell++)
        for (int v = 0; v < in[0].width; v++, nodes++)
            for (npy_intp j = 0; j < width; j++) out[*nodes * width + j] += in[1].d[cell * width + j];
    return out_array;
}

/* slopes(cells, x, values): a row for each cell, of its signed volume and then, for each column of
   the nodal `values`, their gradient times that volume. */
LOOP(slopes, "idd") {
    double x[12], hats[12];
    npy_intp fields = in[2].width, shape[] = {in[0].rows, 1 + fields * in[1].width};
    REQUIRE(in[0].width == in[1].width + 1 && in[2].rows == in[1].rows && within(in[0], in[1].rows));
    ZEROS(out, double, NPY_DOUBLE, 2, shape);
    BY_DIMENSION(in[1].width,
        for (const npy_int32 *nodes = in[0].i; nodes < in[0].i + in[0].size; nodes += dim + 1) {
            gather(in[1].d, dim, nodes, dim + 1, x);
            volume_gradients(dim, x, hats);
            *out++ = volume(dim, x);
            for (npy_intp f = 0; f < fields; f++, out += dim)
                for (int v = 0; v <= dim; v++)
                    for (int i = 0; i < dim; i++)
                        out[i] += in[2].d[nodes[v] * fields + f] * hats[v * dim + i];
        })
    return out_array;
}

#include "assembly.h"
#include "rings.h"
#include "tables.h"

static PyMethodDef loops[] = {
    LISTED(product), LISTED(scaled), LISTED(accumulate), LISTED(marked), LISTED(reached),
    LISTED(between), LISTED(corner_sums), LISTED(corner_range), LISTED(differ), LISTED(neighbours),
    LISTED(volumes), LISTED(gradients), LISTED(shares), LISTED(positive_shares), LISTED(cut),
    LISTED(assemble), LISTED(extend), LISTED(balance), LISTED(lines), LISTED(along),
    LISTED(unrecovered), LISTED(to_corners), LISTED(slopes), {NULL}};

PyMODINIT_FUNC PyInit_loops(void) {
    static PyModuleDef definition = {PyModuleDef_HEAD_INIT, "loops", NULL, -1, loops};
    static PyUFuncGenericFunction ratios[] = {ratio_loop};
    static const char doubles[] = {NPY_DOUBLE, NPY_DOUBLE, NPY_DOUBLE};
    import_array();
    import_umath();
    PyObject *module = PyModule_Create(&definition);
    PyObject *ratio =
        PyUFunc_FromFuncAndData(ratios, NULL, doubles, 1, 2, 1, PyUFunc_None, "ratio", NULL, 0);
    return module && ratio && !PyModule_AddObject(module, "ratio", ratio) ? module : NULL;
}
