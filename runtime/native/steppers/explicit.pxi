# Explicit steppers. Each writes its step as a program of stages, which one pass of the grid then runs.

cdef class Stepper:
    """Work is counted in evaluations of the rate, not in seconds, so that a run can be repeated bit for bit."""

    cdef BoundKernel rate
    cdef Workspace space
    cdef double error_order  # The error estimate goes as the step to this power.
    cdef double strictness  # The estimate is multiplied by this.
    cdef double reach  # The step times the spectral radius stays below this.
    cdef readonly double work  # Of the last attempt.
    cdef const double *ranges  # Of the last result, if they were noted on the way.
    cdef int batch  # How many equal steps `attempt` can take at once.
    cdef int inner_steps  # How many steps of its method one of its own steps holds, if more than one.
    cdef bint can_judge  # Whether it can measure its error on the way, which spares storing and reading it.
    cdef const Judge *judge  # If this is set, `attempt` does so.

    cdef int attempt(
        self, double t, double h, int steps, double radius, const double *state, double *result, double *error
    ) except -1:
        """Returns 1, or 0 if the step could not be computed. `error` may be NULL."""
        raise NotImplementedError


cdef inline Stage *add_stage(Program *program, int source, int origin, double weight, double time) noexcept:
    cdef Stage *stage = &program.stage[program.stages]
    program.stages += 1
    stage.source, stage.origin, stage.adds_origin, stage.terms = source, origin, 1, 0
    stage.weight, stage.time, stage.destination, stage.surveyed = weight, time, NULL, 0
    stage.judge = NULL
    return stage


cdef inline void make_error(Stage *stage, double *error, const Judge *judge) noexcept:
    """Make a stage the estimate of the error, which is either judged or stored."""
    stage.adds_origin, stage.judge = 0, judge
    stage.destination = error if judge == NULL else <double *>NULL


cdef inline void add_term(Stage *stage, int level, double share) noexcept:
    cdef int n
    if share == 0.0 or level == stage.origin:
        return
    for n in range(stage.terms):
        if stage.level[n] == level:
            stage.share[n] += share
            return
    stage.level[stage.terms], stage.share[stage.terms] = level, share
    stage.terms += 1


cdef class RungeKutta(Stepper):
    """An explicit Runge-Kutta method, from a tableau of runtime/stepping/tableaus.py."""

    cdef Program program
    cdef int stages
    cdef double shares[8][8]
    cdef double weights[8]
    cdef double nodes[8]
    cdef double sums[8]
    cdef bint marches

    def __init__(self, BoundKernel rate, Workspace space, tableau):
        cdef int i, j
        self.rate, self.space, self.stages = rate, space, len(tableau.rows) - 1
        self.error_order, self.strictness, self.reach = tableau.error_order, 1.0, tableau.reach
        self.ranges = rate.op.ranges if rate.op.ndim else NULL
        self.can_judge = rate.op.ndim > 0
        self.marches = rate.op.kernel.march != NULL and not rate.op.maps and tableau.chained_sums is not None
        self.batch = 256 if self.marches else max(1, rate.depth // self.stages)
        for i, weight in enumerate(tableau.chained_sums or ()):
            self.sums[i] = weight
        for i, (node, shares, weight) in enumerate(tableau.rows):
            self.nodes[i], self.weights[i] = node, weight
            for j, share in enumerate(shares):
                self.shares[i][j] = share

    cdef int attempt(
        self, double t, double h, int steps, double radius, const double *state, double *result, double *error
    ) except -1:
        if self.marches and error == NULL:
            return self.march(t, h, steps, state, result)
        self.write_steps(t, h, steps, state, result)
        if error != NULL:
            make_error(self.write_stage(self.stages, steps - 1, t, h), error, self.judge)
        self.work = self.program.stages + 1.5
        self.rate.run(&self.program)
        return 1

    cdef void write_steps(self, double t, double h, int steps, const double *state, double *result) noexcept:
        cdef Stage *stage = NULL
        cdef int step, i
        self.program.inputs, self.program.stages, self.program.input[0] = 1, 0, state
        for step in range(steps):
            for i in range(self.stages):
                stage = self.write_stage(i, step, t, h)
        stage.destination, stage.surveyed = result, 1

    cdef inline Stage *write_stage(self, int i, int step, double t, double h) noexcept:
        """Add row i of the tableau to the program, for one of the steps from t."""
        cdef int j, origin = step * self.stages
        cdef Stage *stage = add_stage(&self.program, origin + i, origin, h * self.weights[i], t + (step + self.nodes[i]) * h)
        for j in range(i):
            add_term(stage, origin + 1 + j, self.shares[i][j])
        return stage

    cdef int march(self, double t, double h, int steps, const double *state, double *result) noexcept:
        cdef Operator *op = &self.rate.op
        cdef Py_ssize_t q
        cdef March job = March(
            op.parameters, state, &self.nodes[0], &self.sums[0], op.constants, result, op.levels,
            t, h, steps, self.stages,
        )
        op.kernel.march(&job)
        for q in range(op.states):
            op.ranges[2 * q], op.ranges[2 * q + 1] = fmin(job.lowest[q], result[q]), result[q]
        self.ranges, self.work = op.ranges, steps * self.stages
        return 1


cdef class Strides(RungeKutta):
    """Several steps of the classical RK4 as one, in one pass over the grid, for when stability and not error limits them.

    Only the end of the stride is judged. RK4's own estimate is blind to a rate that follows a clock, so the defect of
    Simpson's rule over the last two steps is added to it, with the sign that makes them agree on a decaying mode.
    """

    def __init__(self, BoundKernel rate, Workspace space, tableau):
        RungeKutta.__init__(self, rate, space, tableau)
        self.inner_steps = min(max((rate.depth - 1) // self.stages, 2), 5)
        self.reach *= self.inner_steps
        self.work = self.inner_steps * self.stages + 2.5

    cdef int attempt(
        self, double t, double h, int steps, double radius, const double *state, double *result, double *error
    ) except -1:
        cdef int last = self.inner_steps - 1, middle = last * self.stages, first = middle - self.stages
        h /= self.inner_steps
        self.write_steps(t, h, self.inner_steps, state, result)
        cdef Stage *stage = self.write_stage(self.stages, last, t, h)
        # The defect is y0 + h (f0 + 4 f1 + f2)/3 - y2, and the first stage of a step is y + h f/2.
        stage.weight += h / 3
        add_term(stage, middle + self.stages, -1.0)
        add_term(stage, middle + 1, 8.0 / 3)
        add_term(stage, first + 1, 2.0 / 3)
        add_term(stage, first, 1.0 / 3)
        make_error(stage, error, self.judge)
        self.rate.run(&self.program)
        return 1


cdef enum:
    MOST_CHEBYSHEV_STAGES = 500  # Round-off grows as the square of their number.

cdef double RADIUS_MARGIN = 1.2  # The spectral radius is an estimate, and may grow before the next one.


cdef inline int chebyshev_stages(double h, double radius) noexcept:
    return 1 + <int>fmin(MOST_CHEBYSHEV_STAGES - 1, sqrt(1.0 + 1.54 * RADIUS_MARGIN * h * radius + 1e-9))


cdef inline double chebyshev_work(double h, double radius) noexcept:
    return 1.3 * (chebyshev_stages(h, radius) + 1) + 1.5


cdef class Chebyshev(Stepper):
    """The Runge-Kutta-Chebyshev method RKC, of second order. Its s stages are stable up to 0.65 s^2.

    Sommeijer, Shampine and Verwer, J. Comput. Appl. Math. 88 (1997) 315-326, whose names w0, w1 and b are used here.
    """

    cdef Program program
    cdef double value[MOST_CHEBYSHEV_STAGES + 1]  # The Chebyshev polynomials at w0,
    cdef double slope[MOST_CHEBYSHEV_STAGES + 1]  # and their first
    cdef double bend[MOST_CHEBYSHEV_STAGES + 1]  # and second derivatives.

    def __init__(self, BoundKernel rate, Workspace space, double rtol):
        self.rate, self.space, self.batch, self.error_order = rate, space, 1, 3.0
        self.ranges = rate.op.ranges if rate.op.ndim else NULL
        self.can_judge = rate.op.ndim > 0
        self.reach = ((MOST_CHEBYSHEV_STAGES - 1)**2 - 1) / (1.54 * RADIUS_MARGIN)
        # The estimate is of the step's own error, so the error of a run would go as rtol^(2/3). This makes it rtol.
        self.strictness = fmax(1.0, fmin(0.1 / sqrt(rtol), rtol / 1e-13))

    cdef inline double b(self, int j) noexcept:
        j = max(j, 2)
        return self.bend[j] / self.slope[j]**2

    cdef void tabulate(self, int s, double w0) noexcept:
        cdef int j
        self.value[0], self.value[1], self.slope[1] = 1.0, w0, 1.0
        for j in range(2, s + 1):
            self.value[j] = 2 * w0 * self.value[j - 1] - self.value[j - 2]
            self.slope[j] = 2 * w0 * self.slope[j - 1] - self.slope[j - 2] + 2 * self.value[j - 1]
            self.bend[j] = 2 * w0 * self.bend[j - 1] - self.bend[j - 2] + 4 * self.slope[j - 1]

    cdef int attempt(
        self, double t, double h, int steps, double radius, const double *state, double *result, double *error
    ) except -1:
        cdef Program *program = &self.program
        cdef Stage *stage
        cdef int j, s = chebyshev_stages(h, radius), first = 1, older = 0, newer = 1, spare = 1
        cdef double w0 = 1.0 + 2.0 / (13.0 * s * s), w1, weight, opening, node
        self.tabulate(s, w0)
        w1 = self.slope[s] / self.bend[s]
        node = opening = self.b(1) * w1
        program.inputs, program.stages, program.input[0] = 1, 0, state
        stage = add_stage(program, 0, 0, opening * h, t)
        # The first stage, less the state, stands in for the rate at the start.
        for j in range(2, s + 1):
            if program.stages >= min(max(8, self.rate.depth), MAX_STAGES - 4) and s - j >= 2:
                self.hand_over(spare)
                first, older, newer, spare = 1, 2, 3, 4 - spare
            weight = 2 * self.b(j) * w1 / self.b(j - 1)
            stage = add_stage(program, newer, 0, weight * h, t + node * h)
            add_term(stage, newer, 2 * self.b(j) * w0 / self.b(j - 1))
            add_term(stage, older, -self.b(j) / self.b(j - 2))
            add_term(stage, first, (self.b(j - 1) * self.value[j - 1] - 1.0) * weight / opening)
            older, newer, node = newer, program.inputs + program.stages - 1, w1 * self.bend[j] / self.slope[j]
        stage.destination, stage.surveyed = result, 1
        if error != NULL:
            stage = add_stage(program, newer, 0, 0.4 * h, t + h)
            add_term(stage, newer, -0.8)
            add_term(stage, first, 0.4 / opening)
            make_error(stage, error, self.judge)
        self.work = chebyshev_work(h, radius)
        self.rate.run(program)
        return 1

    cdef int hand_over(self, int spare) except -1:
        """Run the stages so far, and start a program from the first stage and the last two."""
        cdef Program *program = &self.program
        if program.inputs == 1:
            program.stage[0].destination = self.space.vector(0)
        program.stage[program.stages - 2].destination = self.space.vector(spare)
        program.stage[program.stages - 1].destination = self.space.vector(spare + 1)
        self.rate.run(program)
        program.inputs, program.stages, program.input[1] = 4, 0, self.space.vector(0)
        program.input[2], program.input[3] = self.space.vector(spare), self.space.vector(spare + 1)
        return 0
