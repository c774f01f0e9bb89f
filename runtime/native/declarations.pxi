# What the Cython files use from the C headers, which document these names.

cdef extern from "stencil/pass.h" nogil:
    enum:
        MAX_STAGES, MAX_TERMS

    ctypedef struct Pages:
        void *block
        size_t mapped
        double *numbers

    ctypedef struct March:
        const double *parameters
        const double *state
        const double *nodes
        const double *sums
        double *constants
        double *result
        double *lowest
        double t, h
        int steps, stages

    ctypedef struct Kernel:
        void (*march)(const March *) noexcept nogil
        void (*prepare)(const double *, double, void *) noexcept nogil

    ctypedef struct Judge:
        const double *atol
        double rtol

    ctypedef struct Stage:
        int source, origin, adds_origin, terms, surveyed
        int level[MAX_TERMS]
        double share[MAX_TERMS]
        double weight, time
        double *destination
        const Judge *judge

    ctypedef struct Program:
        int inputs, stages
        const double *input[4]
        Stage stage[MAX_STAGES]

    ctypedef struct Operator:
        const Kernel *kernel
        int ndim, gated, timed, has_walls, threads, reach, lag, states, maps, cells, faces, results, constant_count
        int periodic[3]
        Py_ssize_t size[3]
        Py_ssize_t width, l2_cache
        const double *parameters
        const double *land
        double *constants
        double *zeros
        double *levels
        double *ranges
        Pages scratch

    Pages take_pages(size_t)
    void release_pages(Pages)
    int read_ranges(const double *, Py_ssize_t, double *, double *)
    Py_ssize_t ranges_per_thread(const Operator *)
    int best_depth(const Operator *)
    int run_program(Operator *, const Program *)
    void after_fork_in_child()

cdef extern from "maths/vectors.h" nogil:
    enum:
        PIECE

    ctypedef struct Shape:
        Py_ssize_t components, cells, pieces
        int threads
        double *partial

    void combine(const Shape *, double *, int, const double *, const double **)
    void combine_two(const Shape *, double *, double, const double *, double, const double *)
    void combine_three(const Shape *, double *, double, const double *, double, const double *, double, const double *)
    void copy_state(const Shape *, double *, const double *)
    int extremes(const Shape *, const double *, double *, double *)
    double error_norm(const Shape *, const double *, const double *, const double *, const double *, double, int *)
    double dot(const Shape *, const double *, const double *, const double *)

cdef extern from "steppers/checkerboard.h" nogil:
    void add_checkerboard(const Shape *, const Py_ssize_t *, double *, const double *, double, const double *)

cdef extern from "solvers/multigrid.h" nogil:
    ctypedef struct Banded:
        Py_ssize_t rows, m
        double *blocks
        const int64_t *unknown
        double *work

    ctypedef struct Stencil:
        Py_ssize_t size[3]
        Py_ssize_t cells
        int periodic[3]
        int components, entries, threads
        const int64_t *entry
        const double *values

    ctypedef struct Level:
        Py_ssize_t size[3]
        Py_ssize_t cells
        int halved[3]
        int threads
        double *mass
        double *conductance[3]
        double *x
        double *b
        double *spare

    void banded_factor(const Banded *, double)
    void banded_solve(const Banded *, double *)
    void stencil_apply(const Stencil *, double, const double *, double *)
    void invert_blocks(const Stencil *, double, double *)
    void add_blocks(const Stencil *, const double *, const double *, double *)
    int build_levels(Level *, int, const Stencil *, int, double)
    void v_cycle(const Level *, int, const double *, double *)

cdef extern from "threads.h" nogil:
    ctypedef void (*Task)(void *, Py_ssize_t, int) noexcept nogil
    int threads_for(double, int)
    void run_tasks(Task, void *, Py_ssize_t, int)

cdef extern from "spectral/transform.h" nogil:
    enum:
        LONGEST_DENSE, MATRIX_PADDING

    ctypedef struct Transform:
        const double *source
        double *target
        Py_ssize_t outer, n, inner, padded
        const double *matrices[2]
        int forward

    void transform(Transform *, int)

cdef extern from "spectral/planes.h" nogil:
    enum:
        STRETCH

    ctypedef void *PointLoop

    ctypedef struct Pointwise:
        PointLoop loop
        double **values
        double **results
        Py_ssize_t value_count, result_count, cells
        const double *parameters
        double time
        double *scratch

    ctypedef struct Addition:
        double *target
        const double *base
        const double *source
        const double *factors
        const int64_t *origins
        double coefficient
        Py_ssize_t cells, n, inner

    Py_ssize_t tasks_for(Py_ssize_t)
    void run_pointwise(Pointwise *, int)
    void run_addition(Addition *, int)

cdef extern from "steppers/phi.h" nogil:
    enum:
        MOST_RATES

    ctypedef struct PhiRow:
        double *target
        const double *start
        const double *squares
        const double *square_ranges
        const double *rates[MOST_RATES]
        double weights[3][MOST_RATES]
        double decay, start_weight, magnification
        Py_ssize_t cells
        int count

    void find_square_ranges(const double *, Py_ssize_t, double *)
    void run_phi_row(PhiRow *, int)
