/* Hands NumPy arrays to C functions. */

#define PY_SSIZE_T_CLEAN
#define NPY_NO_DEPRECATED_API NPY_2_0_API_VERSION
#include <Python.h>
#include <numpy/arrayobject.h>
#include <numpy/ufuncobject.h>

enum { MOST_ARGUMENTS = 9 };

/* A contiguous array. `width` is the size of one of its `rows`. */
typedef struct {
    union { double *d; npy_int32 *i; npy_bool *b; npy_uintp *p; PyObject *object; void *data; };
    npy_intp size, rows, width, *shape;
    int ndim;
} Array;

/* Converts each argument to the type that its letter names, d, i, b or p, and runs `loop` on them.
   One with the letter o stays the object that it is. */
static PyObject *call(PyObject *(*loop)(Array *), const char *types, PyObject *const *given,
                      Py_ssize_t count) {
    PyArrayObject *held[MOST_ARGUMENTS];
    Array arrays[MOST_ARGUMENTS];
    Py_ssize_t k = 0;
    if (count != (Py_ssize_t)strlen(types))
        return PyErr_Format(PyExc_TypeError, "expected the arguments %s", types);
    for (; k < count; k++) {
        if (types[k] == 'o') {
            arrays[k].object = given[k], held[k] = NULL;
            continue;
        }
        int type = types[k] == 'd' ? NPY_DOUBLE : types[k] == 'i' ? NPY_INT32
                 : types[k] == 'b' ? NPY_BOOL : NPY_UINTP;
        PyArrayObject *a = held[k] = (PyArrayObject *)PyArray_FROM_OTF(
            given[k], type, NPY_ARRAY_IN_ARRAY | NPY_ARRAY_FORCECAST);
        if (!a) break;
        arrays[k] = (Array){.data = PyArray_DATA(a), .size = PyArray_SIZE(a), .rows = 1, .width = 1,
                            .shape = PyArray_DIMS(a), .ndim = PyArray_NDIM(a)};
        for (int axis = 0; axis < arrays[k].ndim; axis++)
            *(axis ? &arrays[k].width : &arrays[k].rows) *= arrays[k].shape[axis];
    }
    PyObject *result = k == count ? loop(arrays) : NULL;
    while (k--) Py_XDECREF(held[k]);
    return result;
}

/* Defines a function of Python. Its body has the arguments as `in`. */
#define LOOP(name, types)                                                              \
    static PyObject *name##_loop(Array *in);                                           \
    static PyObject *name##_call(PyObject *_, PyObject *const *given, Py_ssize_t n) {  \
        return call(name##_loop, types, given, n);                                     \
    }                                                                                  \
    static PyObject *name##_loop(Array *in)

#define LISTED(name) {#name, (PyCFunction)(void (*)(void))name##_call, METH_FASTCALL, NULL}

#define REQUIRE(condition) \
    if (!(condition)) return PyErr_Format(PyExc_ValueError, "%s needs %s", __func__, #condition)

/* Makes the array `name##_array` of zeros, and `name`, the pointer to its entries. */
#define ZEROS(name, ctype, type, ndim, shape)                        \
    PyObject *name##_array = PyArray_ZEROS(ndim, shape, type, 0);    \
    if (!name##_array) return NULL;                                  \
    ctype *name = PyArray_DATA((PyArrayObject *)name##_array)

/* Whether all entries of `index` are from 0 to under `limit`. */
static int within(Array index, npy_intp limit) {
    npy_uint32 most = 0;
    for (npy_intp k = 0; k < index.size; k++)
        most = (npy_uint32)index.i[k] > most ? (npy_uint32)index.i[k] : most;
    return !index.size || most < limit;
}
