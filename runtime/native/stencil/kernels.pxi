# A generated kernel on a grid, and the memory that steppers work in.

# From this many cells on, a call is long enough to let other Python threads run and to answer Ctrl-C.
cdef Py_ssize_t LARGE = 16384


@cython.no_gc_clear
cdef class Arena:
    """Zeroed, aligned arrays that live as long as their owner."""

    cdef list blocks

    def __cinit__(self):
        self.blocks = []

    def __dealloc__(self):
        for block, mapped in self.blocks or ():
            release_pages(Pages(<void *><size_t>block, mapped, NULL))

    cdef double *take(self, Py_ssize_t count) except NULL:
        # Arrays start at different offsets in a page, or the loops that read several would thrash the cache.
        cdef Py_ssize_t stagger = 40 * (len(self.blocks) % 12) if count >= 512 else 0
        cdef Pages pages = take_pages(count + stagger + 1)
        if pages.numbers == NULL:
            raise MemoryError
        self.blocks.append((<size_t>pages.block, pages.mapped))
        return pages.numbers + stagger

    cdef double *copy(self, values) except NULL:
        cdef const double[::1] source = np.ascontiguousarray(values, np.float64).ravel()
        cdef double *target = self.take(source.shape[0])
        if source.shape[0]:
            memcpy(target, &source[0], source.shape[0] * sizeof(double))
        return target


cdef class BoundKernel:
    """`size` and `periodic` have three entries, for the stream, middle and inner axes of tile.h."""

    cdef Operator op
    cdef Arena arena
    cdef object owners
    cdef list traces
    cdef Program single
    cdef readonly Py_ssize_t cells
    cdef readonly int depth

    def __init__(self, module, scheme, source, size, periodic, parameters, land, int threads, l2_cache, traces):
        cdef const double[:, ::1] maps = land
        cdef Operator *op = &self.op
        self.arena, self.owners, self.traces = Arena(), (module, land), traces
        op.kernel = <const Kernel *><size_t>module.address
        op.ndim, op.gated, op.timed, op.has_walls = scheme.ndim, scheme.gated, scheme.timed, bool(scheme.walls)
        op.lag = 0 if op.ndim < 2 else 2 if 0 in scheme.walls or 1 in scheme.walls else 1
        op.states, op.results, op.maps = len(scheme.state), len(scheme.results), len(scheme.maps)
        op.cells, op.faces, op.constant_count = source.cells, len(scheme.faces), source.constants
        op.size, op.periodic, op.width, op.threads, op.l2_cache = size, periodic, source.width, threads, l2_cache
        self.cells = op.size[0] * op.size[1] * op.size[2]
        if maps.shape[0] != op.maps or maps.shape[1] != self.cells or len(parameters) != len(scheme.parameters):
            raise ValueError("the maps or parameters do not fit the kernel")
        op.land = &maps[0, 0] if op.maps else NULL
        op.parameters = self.arena.copy(parameters)
        op.constants = self.arena.take(MAX_STAGES * op.constant_count)
        op.zeros = self.arena.take(max(op.states, op.maps) * op.width)
        op.levels = self.arena.take((MAX_STAGES + 1) * max(op.states, op.results))
        op.ranges = self.arena.take(threads * ranges_per_thread(op))
        op.kernel.prepare(op.parameters, 0.0, op.constants)
        self.depth = best_depth(op)
        self.single.inputs = self.single.stages = 1
        self.single.stage[0].weight = 1.0

    def __dealloc__(self):
        release_pages(self.op.scratch)

    def __call__(self, double t, const double[::1] state):
        """The kernel's results, one row each."""
        if state.shape[0] != self.op.states * self.cells:
            raise ValueError("the state does not fit the kernel")
        self.set_traces(NULL, 0.0)
        results = np.empty((self.op.results, self.cells))
        cdef double[:, ::1] out = results
        if self.op.results:
            self.evaluate(t, &state[0], &out[0, 0])
        return results

    cdef int set_traces(self, const double *scales, double share) except -1:
        """See codegen/discretise/steep.py. Each is a power of two, so that it seldom changes."""
        cdef int component, place
        cdef double trace
        for component, place in self.traces:
            trace = 0.0 if scales == NULL else ldexp(1.0, ilogb(fmax(share * scales[component], 1e-200)))
            if self.op.parameters[place] != trace:
                (<double *>self.op.parameters)[place] = trace
                self.op.kernel.prepare(self.op.parameters, 0.0, self.op.constants)
        return 0

    cdef int evaluate(self, double t, const double *state, double *out) except -1:
        self.single.input[0], self.single.stage[0].time, self.single.stage[0].destination = state, t, out
        return self.run(&self.single) if self.op.results else 0

    cdef int run(self, const Program *program) except -1:
        cdef int status
        if self.cells < LARGE:
            status = run_program(&self.op, program)
        else:
            PyErr_CheckSignals()
            with nogil:
                status = run_program(&self.op, program)
        if status:
            raise MemoryError
        return 0


cdef class Workspace:
    """States' worth of scratch memory. One stepper runs at a time, so all share it."""

    cdef Shape shape
    cdef Py_ssize_t length
    cdef Arena arena
    cdef double *vectors[24]

    def __init__(self, BoundKernel rate):
        self.arena = Arena()
        self.shape.components, self.shape.cells, self.shape.threads = rate.op.states, rate.cells, rate.op.threads
        self.shape.pieces = (rate.cells + PIECE - 1) // PIECE
        self.shape.partial = self.arena.take(2 * self.shape.components * self.shape.pieces)
        self.length = rate.op.states * rate.cells

    cdef inline double *vector(self, int number) except NULL:
        if self.vectors[number] == NULL:
            self.vectors[number] = self.arena.take(self.length + 1)  # The last is the banded solver's spare unknown.
        return self.vectors[number]
