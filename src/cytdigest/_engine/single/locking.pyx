"""Lets threads share digests: a lock for short calls, and turns and drafts for long ones."""

cimport cython
from cpython.exc cimport PyErr_CheckSignals
from cpython.pythread cimport PyThread_get_thread_ident

from cytdigest._engine.base.size_rule cimport K2
from cytdigest._engine.base.state cimport (
    DEFAULT_COMPRESSION, OK, Status, clear_state, copy_state, free_workspace, new_state,
    new_workspace, raise_status,
)
from cytdigest._engine.read.view cimport current_view


# Attempts, about 2 ms of them, before a waiting thread claims the next turn. Sooner, and busy
# threads would hand over at every call; never, and a thread that writes in a loop shuts others out.
cdef const unsigned PATIENCE = 32
# Attempts for which threads must be seen to wait for each other before one gives up. A wait for
# a reentrant turn is patient, so that the error goes to the write that began inside another call.
cdef const unsigned GIVES_UP = 4, PATIENT_GIVES_UP = 400

# What each thread that has run out of patience waits for, by its process's generation and its id.
cdef dict awaited = {}

generation = 1


cdef void next_generation() noexcept nogil:
    global generation
    generation += 1


if ctd_call_in_children(next_generation):
    raise MemoryError


@cython.auto_pickle(False)
cdef class Lockable:
    cdef void wait_for_lock(self) noexcept:
        cdef unsigned attempt = 0
        while not ctd_try_lock(&self.spinlock):
            with nogil:
                ctd_back_off(attempt)
            attempt += 1

    cdef void forget_parents_threads(self) noexcept:
        if self.turn_generation != <unsigned short>generation:
            self.turn_generation = <unsigned short>generation
            self.holder = self.next_holder = 0

    cdef int lock_for_writing(self) except -1:
        cdef Wait wait = Wait(0, 0)
        self.lock()
        self.forget_parents_threads()
        while self.holder or self.next_holder:
            self.wait_a_while(&wait)
        return 0

    cdef int wait_a_while(self, Wait* wait) except -1:
        """Call with the lock. It is held again afterwards, unless this raises."""
        cdef unsigned long me = PyThread_get_thread_ident()
        cdef bint is_impatient = wait.attempts >= PATIENCE
        if self.holder == me:
            self.unlock()
            raise RuntimeError("a digest cannot be changed from inside its own update or merge")
        if ctd_is_exiting():  # no other thread will run Python code again
            self.was_taken_over = True
            self.holder = self.next_holder = 0
            return 0
        self.unlock()
        PyErr_CheckSignals()  # while we have no claim, since a handler may wait for something else
        if is_impatient:
            wait.stuck = wait.stuck + 1 if leads_back(self, me) else 0
            if wait.stuck >= (PATIENT_GIVES_UP if self.is_reentrant else GIVES_UP):
                raise RuntimeError(
                    "this call was made from inside another, and would wait for ever for a thread "
                    "that is waiting for that one"
                )
            name = generation, me
            awaited[name] = self
            self.lock()
            self.next_holder = self.next_holder or me
            self.unlock()
        with nogil:
            ctd_back_off(wait.attempts)
        wait.attempts += 1
        if is_impatient:
            del awaited[name]
        self.lock()
        self.forget_parents_threads()
        if self.next_holder == me:
            self.next_holder = 0
        return 0

    cdef int take_turn(self) except -1:
        self.lock_for_writing()
        self.holder = PyThread_get_thread_ident()
        self.unlock()
        return 0

    cdef bint end_turn(self) noexcept:
        if self.holder != <unsigned long>PyThread_get_thread_ident():
            return False
        self.holder = 0
        return True


cdef bint leads_back(Lockable wanted, unsigned long me) except -1:
    """Whether the thread whose turn it is waits for this one, perhaps by way of others."""
    cdef unsigned long holder
    for _ in range(len(awaited) + 1):
        wanted.lock()
        wanted.forget_parents_threads()
        holder = wanted.holder
        wanted.unlock()
        if holder == me:
            return True
        wanted = awaited.get((generation, holder))
        if wanted is None:
            break
    return False


@cython.final
@cython.auto_pickle(False)
cdef class Turn(Lockable):
    def __cinit__(self, bint reentrant):
        self.is_reentrant = reentrant

    cdef int enter(self) except -1:
        self.lock()
        self.forget_parents_threads()
        cdef bint is_mine = self.holder == <unsigned long>PyThread_get_thread_ident()
        self.unlock()
        if is_mine and self.is_reentrant:
            self.depth += 1
        else:
            self.take_turn()
            self.depth = 0
        return 0

    cdef void leave(self) noexcept:
        self.lock()
        if self.holder == <unsigned long>PyThread_get_thread_ident() and self.depth:
            self.depth -= 1
        else:
            self.end_turn()
        self.unlock()

    def __enter__(self):
        self.enter()

    def __exit__(self, error_type, error, traceback):
        self.leave()


@cython.auto_pickle(False)
cdef class Guarded(Lockable):
    def __cinit__(self):
        self.state = new_state(DEFAULT_COMPRESSION, K2, False)

    def __dealloc__(self):
        clear_state(&self.state)

    cdef View* lock_view(self) except NULL:
        self.lock()
        cdef View* view = current_view(&self.state)
        if view == NULL:
            self.unlock()
            raise MemoryError
        return view

    cdef int copy_to(self, State* copy) except -1:
        self.lock()
        cdef Status status = copy_state(copy, &self.state)
        self.unlock()
        return raise_status(status)


@cython.final
@cython.auto_pickle(False)
cdef class Draft:
    def __cinit__(self, Guarded owner not None):
        self.owner = owner
        self.workspace = new_workspace()

    def __enter__(self):
        cdef Status status
        self.owner.lock_for_writing()
        status = copy_state(&self.state, &self.owner.state)
        if status == OK:
            self.owner.holder = PyThread_get_thread_ident()
        self.owner.unlock()
        raise_status(status)
        return self

    def __exit__(self, error_type, error, traceback):
        self.owner.lock()
        cdef bint had_turn = self.owner.end_turn()
        if error_type is None and had_turn:
            self.owner.state, self.state = self.state, self.owner.state
        self.owner.unlock()
        clear_state(&self.state)
        free_workspace(&self.workspace)
        if error_type is None and not had_turn:
            raise RuntimeError("the digest was changed from inside its own update or merge")
