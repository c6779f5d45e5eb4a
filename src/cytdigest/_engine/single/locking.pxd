# How threads share a digest, or a collection of them. Three rules make that and forks safe:
#
# - What is shared changes only under the lock, with the GIL held and no Python code running. So a
#   fork never sees half a change.
# - A write that is long, or that may fail, is made to a copy, which is then swapped in.
# - The lock is held only briefly. Longer work takes a turn, and Ctrl-C ends the wait for one.
#
# No wait is endless. Threads that wait for each other get an error, and once Python is exiting, the
# turn of a daemon thread is taken from it.

from cytdigest._engine.base.state cimport State, View, Workspace


cdef extern from "spinlock.h" nogil:
    bint ctd_claim(int* lock, int generation)
    void ctd_unlock(int* lock)
    void ctd_back_off(unsigned attempt)
    bint ctd_is_exiting()
    int ctd_call_in_children(void (*function)() noexcept nogil)

cdef int generation  # 1, and one more in each forked child


cdef inline bint ctd_try_lock(int* lock) noexcept:
    return ctd_claim(lock, generation)


cdef struct Wait:
    unsigned attempts
    unsigned stuck  # attempts on end at which threads were waiting for each other


cdef class Lockable:
    cdef int spinlock                    # guards the fields, a subclass's too
    cdef unsigned short turn_generation  # the process that the two threads below belong to
    cdef unsigned char was_taken_over    # at exit, from a thread that may still be running C code
    cdef unsigned char is_reentrant      # whether the thread whose turn it is may take it again
    cdef unsigned long holder            # the thread whose turn it is, or 0
    cdef unsigned long next_holder       # a thread that has waited long, and goes next, or 0

    cdef inline void lock(self) noexcept:
        if not ctd_try_lock(&self.spinlock):
            self.wait_for_lock()

    cdef inline void unlock(self) noexcept nogil:
        ctd_unlock(&self.spinlock)

    cdef void wait_for_lock(self) noexcept
    # Take the lock at a moment when it is nobody's turn.
    cdef int lock_for_writing(self) except -1
    cdef int wait_a_while(self, Wait* wait) except -1
    cdef int take_turn(self) except -1
    # Call with the lock. False in a forked child that has since given the turn to another write.
    cdef bint end_turn(self) noexcept
    cdef void forget_parents_threads(self) noexcept


# A turn to take in a `with` statement.
cdef class Turn(Lockable):
    cdef int depth  # how many more times its thread has taken it

    cdef int enter(self) except -1
    cdef void leave(self) noexcept


cdef class Guarded(Lockable):
    cdef State state

    # The view is up to date, and stays so until `unlock`.
    cdef View* lock_view(self) except NULL
    # Copy the state into one that holds nothing.
    cdef int copy_to(self, State* copy) except -1


# A long write. It works on a copy, without the GIL or the lock, so readers go on seeing the old
# digest and a failure changes nothing. Use it in a `with` statement.
cdef class Draft:
    cdef Guarded owner
    cdef State state
    cdef Workspace workspace
