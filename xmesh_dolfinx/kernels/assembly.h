/* Assembles a form of P1 test and trial functions, which FFCx has compiled, on some cells. */

typedef void CellKernel(double *tensor, const double *coefficients, const double *constants,
                        const double *x, const int *facet, const uint8_t *permutation, void *data);

/* assemble(kernel, cells, x, nodal, cellwise, constants, starts, columns): the entries of a matrix
   with that pattern, or with no `starts` a vector. The form's coefficients are the columns of
   `nodal`, and then those of `cellwise`. */
LOOP(assemble, "piddddii") {
    enum { MOST = 64 };
    const npy_int32 *nodes = in[1].i, *starts = in[6].i, *columns = in[7].i;
    npy_intp corners = in[1].width, dim = in[2].width, fields = in[3].width, more = in[4].width;
    npy_intp size = in[6].size ? in[7].size : in[2].rows;
    REQUIRE(corners == dim + 1 && dim <= 3 && fields * corners + more <= MOST);
    REQUIRE(in[3].rows == in[2].rows && in[4].rows == in[1].rows && within(in[1], in[2].rows));
    ZEROS(out, double, NPY_DOUBLE, 1, &size);
    for (npy_intp cell = 0; cell < in[1].rows; cell++, nodes += corners) {
        double tensor[16] = {0}, x[12] = {0}, coefficients[MOST];
        for (int v = 0; v < corners; v++) {
            for (int i = 0; i < dim; i++) x[3 * v + i] = in[2].d[nodes[v] * dim + i];
            for (int f = 0; f < fields; f++) coefficients[f * corners + v] = in[3].d[nodes[v] * fields + f];
        }
        memcpy(coefficients + fields * corners, in[4].d + cell * more, more * sizeof(double));
        ((CellKernel *)*in[0].p)(tensor, coefficients, in[5].d, x, NULL, NULL, NULL);
        for (int v = 0; v < corners; v++) {
            if (!in[6].size) out[nodes[v]] += tensor[v];
            for (int w = 0; in[6].size && w < corners; w++) {
                npy_int32 slot = starts[nodes[v]];
                while (columns[slot] != nodes[w]) slot++;
                out[slot] += tensor[v * corners + w];
            }
        }
    }
    return out_array;
}
