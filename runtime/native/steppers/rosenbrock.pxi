# Linearly implicit steps, in the form of Hairer and Wanner, Solving Ordinary Differential Equations II, IV.7.

cdef class Rosenbrock(Stepper):
    """With the whole Jacobian this is a Rosenbrock method; with that of transport alone, an IMEX W-method.

    `forced` lists the components whose derivatives by time end the Jacobian kernel's results.
    """

    cdef BoundKernel jacobian
    cdef Solver solver
    cdef Tolerance tolerance
    cdef Arena arena
    cdef list forced
    cdef int stages
    cdef double gamma
    cdef double *stencil
    cdef double *a
    cdef double *c
    cdef double *nodes
    cdef double *time_weights
    cdef double *solution
    cdef double *estimate

    def __init__(self, BoundKernel rate, Tolerance tolerance, tableau, BoundKernel jacobian, Solver solver, list forced):
        self.rate, self.tolerance, self.space = rate, tolerance, tolerance.space
        self.jacobian, self.solver, self.forced = jacobian, solver, forced
        self.arena, self.stages, self.gamma = Arena(), len(tableau.nodes), tableau.gamma
        self.error_order, self.strictness, self.reach, self.batch = tableau.order, 1.0, INFINITY, 1
        self.stencil = self.arena.take(jacobian.op.results * jacobian.cells)
        self.a, self.c = self.arena.copy(tableau.a), self.arena.copy(tableau.c)
        self.nodes, self.time_weights = self.arena.copy(tableau.nodes), self.arena.copy(tableau.time_weights)
        self.solution, self.estimate = self.arena.copy(tableau.solution), self.arena.copy(tableau.estimate)

    cdef int attempt(
        self, double t, double h, int steps, double radius, const double *state, double *result, double *error
    ) except -1:
        cdef int i, solved = 1
        cdef double *increment
        self.tolerance.update_traces(self.jacobian)
        self.jacobian.evaluate(t, state, self.stencil)
        self.solver.factor(self.stencil, self.gamma * h)
        for i in range(self.stages):
            increment = self.space.vector(i)
            self.add_increments(result, 1.0, state, self.a + i * self.stages, i, 1.0)
            self.rate.evaluate(t + self.nodes[i] * h, result, increment)
            self.add_increments(increment, 1.0, increment, self.c + i * self.stages, i, 1.0 / h)
            if self.forced:
                self.add_forcing(increment, h * self.time_weights[i])
            solved = self.solver.solve(increment, state)
            if not solved:
                break
        self.work = 3.0 + 2.5 * self.stages + self.solver.work
        if solved:
            # The increments are summed before the state is added, so that it is rounded once.
            self.add_increments(result, 0.0, state, self.solution, self.stages, 1.0)
            combine_two(&self.space.shape, result, 1.0, result, 1.0, state)
            if error != NULL:
                self.add_increments(error, 0.0, state, self.estimate, self.stages, 1.0)
        return solved

    cdef int add_increments(
        self, double *out, double kept, const double *start, const double *shares, int count, double factor
    ) except -1:
        cdef double weights[9]
        cdef const double *vectors[9]
        cdef int j, used = kept != 0.0
        weights[0], vectors[0] = kept, start
        for j in range(count):
            if shares[j] != 0.0:
                weights[used], vectors[used] = factor * shares[j], self.space.vector(j)
                used += 1
        if used > 1 or out != start:
            combine(&self.space.shape, out, used, weights, vectors)
        return 0

    cdef int add_forcing(self, double *increment, double factor) except -1:
        cdef Py_ssize_t component, i, cells = self.rate.cells
        cdef const double *slope = self.stencil + (self.jacobian.op.results - len(self.forced)) * cells
        for component in self.forced:
            for i in range(cells):
                increment[component * cells + i] += factor * slope[i]
            slope += cells
        return 0
