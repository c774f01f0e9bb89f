cdef extern from "kernel.h" nogil:
    # Tells the compiler that what a loop writes is not what it reads, which lets it vectorise.
    ctypedef void *Unaliased "void *restrict"

    enum:
        STRETCH, LANES

    ctypedef struct View:
        const double *state[5]
        const double *land[5]
        const double *cell[5]
        const double *face[5]
        const double *base
        const double *constants
        double weight
        Py_ssize_t start, count, stride, row

    void prefetch "kg_prefetch" (const View *, Py_ssize_t)

    ctypedef void (*Loop)(const View *, Unaliased) noexcept nogil
    ctypedef void (*Prepare)(const double *, double, Unaliased) noexcept nogil

    ctypedef struct March:
        pass

    ctypedef struct Kernel:
        Prepare prepare
        void (*slab)(const View *, Unaliased, Unaliased, Unaliased) noexcept nogil
        Loop update
        Loop walls[6]
        void (*march)(const March *) noexcept nogil

cdef extern from "march.h" nogil:
    void march_with(const March *, Prepare, Loop, int)
