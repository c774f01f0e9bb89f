# A generated kernel on a grid.

cdef class BoundKernel(Rate):
    """`periodic` has three entries, as `size` has."""

    cdef Operator op
    cdef object owners
    cdef Program single
    cdef readonly int depth

    def __init__(self, module, scheme, source, size, periodic, parameters, land, int threads, l2_cache, traces):
        cdef const double[:, ::1] maps = land
        cdef Operator *op = &self.op
        self.start(len(scheme.state), size, threads)
        self.owners, self.traces = (module, land), traces
        op.kernel = <const Kernel *><size_t>module.address
        op.ndim, op.gated, op.timed, op.has_walls = scheme.ndim, scheme.gated, scheme.timed, bool(scheme.walls)
        op.reach = scheme.reach
        op.lag = 0 if op.ndim < 2 else 2 if 0 in scheme.walls or 1 in scheme.walls else op.reach
        op.states, op.results, op.maps = len(scheme.state), len(scheme.results), len(scheme.maps)
        op.cells, op.faces, op.constant_count = source.cells, len(scheme.faces), source.constants
        op.size, op.periodic, op.width, op.threads, op.l2_cache = size, periodic, source.width, threads, l2_cache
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

    cdef int drop(
        self, const Shape *shape, double t, const double *state, const double *rate, double *out, double *lowest, double *size
    ) except -1:
        """In one pass."""
        cdef Program program
        program.inputs, program.stages, program.input[0], program.input[1] = 2, 0, state, rate
        cdef Stage *stage = add_stage(&program, 0, 1, -1.0, t)
        stage.destination, stage.surveyed = out, 1
        self.run(&program)
        if self.op.ndim:
            return read_ranges(self.op.ranges, self.components, lowest, size) < 0
        return extremes(shape, out, lowest, size) < 0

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
