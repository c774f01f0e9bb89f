# What a driver needs of a rate, and the memory that steppers work in.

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


cdef class Rate:
    """The right-hand side of an operator. `size` has three entries, for the stream, middle and inner axes of tile.h."""

    cdef Arena arena
    cdef Py_ssize_t components
    cdef Py_ssize_t size[3]
    cdef readonly Py_ssize_t cells
    cdef int threads
    cdef list traces  # Of the densities with steep powers. See codegen/discretise/steep.py.

    cdef int start(self, Py_ssize_t components, size, int threads) except -1:
        self.arena, self.components, self.size, self.threads, self.traces = Arena(), components, size, threads, []
        self.cells = self.size[0] * self.size[1] * self.size[2]
        return 0

    cdef int evaluate(self, double t, const double *state, double *out) except -1:
        raise NotImplementedError

    cdef int set_traces(self, const double *scales, double share) except -1:
        return 0

    cdef int drop(
        self, const Shape *shape, double t, const double *state, const double *rate, double *out, double *lowest, double *size
    ) except -1:
        """`rate` less the rate of `state`, and the range of that. Returns whether it is finite."""
        self.evaluate(t, state, out)
        combine_two(shape, out, -1.0, out, 1.0, rate)
        return extremes(shape, out, lowest, size) < 0


cdef class Workspace:
    """States' worth of scratch memory. One stepper runs at a time, so all share it."""

    cdef Shape shape
    cdef Py_ssize_t length
    cdef Arena arena
    cdef double *vectors[24]

    def __init__(self, Rate rate):
        self.arena = Arena()
        self.shape.components, self.shape.cells, self.shape.threads = rate.components, rate.cells, rate.threads
        self.shape.pieces = (rate.cells + PIECE - 1) // PIECE
        self.shape.partial = self.arena.take(2 * self.shape.components * self.shape.pieces)
        self.length = rate.components * rate.cells

    cdef inline double *vector(self, int number) except NULL:
        if self.vectors[number] == NULL:
            self.vectors[number] = self.arena.take(self.length + 1)  # The last is the banded solver's spare unknown.
        return self.vectors[number]
