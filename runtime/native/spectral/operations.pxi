# The operations of which runtime/operators/spectral/program.py makes a rate. Each is bound to its planes once.

DENSE_AXIS, DENSE_PADDING = LONGEST_DENSE, MATRIX_PADDING


cdef class Operation:
    cdef list arrays  # Kept alive for the pointers into them.

    def __cinit__(self):
        self.arrays = []

    cdef double *pointer(self, array, Py_ssize_t size) except NULL:
        if array.size != size or not array.flags.c_contiguous:
            raise ValueError("the array does not fit the operation")
        cdef const double[::1] numbers = array.reshape(-1)
        self.arrays.append(array)
        return <double *>&numbers[0]

    cdef int run(self, double t, int threads) except -1:
        raise NotImplementedError

    def __call__(self):
        """Run it once, on one thread."""
        self.run(0.0, 1)


cdef class MatrixTransform(Operation):
    """A transform along the middle axis of `shape`. See transform.h."""

    cdef Transform job

    def __init__(self, source, target, shape, matrices, bint forward):
        cdef Transform *job = &self.job
        job.outer, job.n, job.inner = shape
        job.padded, job.forward = matrices.shape[2], forward
        if job.n > LONGEST_DENSE or job.padded % MATRIX_PADDING or 2 * job.padded < job.n:
            raise ValueError("the matrices do not fit the axis")
        job.source = self.pointer(source, job.outer * job.n * job.inner)
        job.target = self.pointer(target, source.size)
        job.matrices[0] = self.pointer(matrices, 2 * job.padded * job.padded)
        job.matrices[1] = job.matrices[0] + job.padded * job.padded

    cdef int run(self, double t, int threads) except -1:
        transform(&self.job, threads)
        return 0


cdef class Calls(Operation):
    """Python functions that can run at once, as a library's transforms of separate lines can.

    They run on kinegen's own threads. Those of a library would have to compete with them, as they wait by spinning.
    """

    cdef list functions, errors

    def __init__(self, functions):
        self.functions, self.errors = list(functions), []

    cdef int run(self, double t, int threads) except -1:
        cdef Py_ssize_t count = len(self.functions)
        with nogil:
            run_tasks(<Task>make_call, <void *>self, count, threads)
        if self.errors:
            first, self.errors = self.errors[0], []
            raise first
        return 0


cdef void make_call(void *calls, Py_ssize_t number, int thread) noexcept with gil:
    try:
        (<Calls>calls).functions[number]()
    except BaseException as error:
        (<Calls>calls).errors.append(error)


cdef class GeneratedLoop(Operation):
    """A loop of codegen/emit/modal.py, for up to that many threads."""

    cdef Pointwise job
    cdef Arena arena

    def __init__(self, size_t address, values, results, parameters, int threads):
        cdef Pointwise *job = &self.job
        cdef Py_ssize_t q
        self.arena = Arena()
        job.loop, job.cells, job.value_count, job.result_count = <PointLoop>address, values[0].size, len(values), len(results)
        job.values = <double **>self.arena.take(job.value_count + job.result_count)
        job.results = job.values + job.value_count
        for q, plane in enumerate([*values, *results]):
            job.values[q] = self.pointer(plane, job.cells)
        job.parameters = self.arena.copy(parameters)
        job.scratch = self.arena.take(threads * job.result_count * STRETCH)

    cdef int run(self, double t, int threads) except -1:
        self.job.time = t
        run_pointwise(&self.job, threads)
        return 0


cdef class Scaling(Operation):
    """Writes, or adds, a multiple of one plane to another. See `Addition` in planes.h."""

    cdef Addition job

    def __init__(self, source, target, double coefficient, bint adds, factors=None, origins=None, Py_ssize_t inner=1):
        cdef Addition *job = &self.job
        cdef const int64_t[::1] places = origins
        job.cells, job.coefficient, job.inner = source.size, coefficient, inner
        job.source, job.target = self.pointer(source, job.cells), self.pointer(target, job.cells)
        job.base = job.target if adds else NULL
        job.n = job.cells if origins is None else len(origins)
        if factors is not None:
            job.factors = self.pointer(factors, job.n)
        if origins is not None:
            if job.cells % (job.n * inner) or not 0 <= origins.min() <= origins.max() < job.n:
                raise ValueError("the origins do not fit the axis")
            self.arrays.append(origins)
            job.origins = &places[0]

    cdef int run(self, double t, int threads) except -1:
        run_addition(&self.job, threads)
        return 0
