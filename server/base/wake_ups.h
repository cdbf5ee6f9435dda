// Lets threads sleep until another has work for them. Any thread may call it.
//
// Waking never blocks, unlike glibc's pthread_cond_signal, which may wait for an earlier sleeper to
// get a core. A thread of low priority could hold up the event loop in that way. GCC 12's
// std::counting_semaphore is no alternative, because it can miss a wake-up.

#pragma once

#include <semaphore.h>

namespace faltung {

class WakeUps {
 public:
  WakeUps() { sem_init(&semaphore_, 0, 0); }
  WakeUps(const WakeUps&) = delete;
  ~WakeUps() { sem_destroy(&semaphore_); }

  // Returns at once if a wake-up is left over. Check afterwards whether there is work.
  void Sleep() { sem_wait(&semaphore_); }
  void WakeOne() { sem_post(&semaphore_); }

 private:
  sem_t semaphore_{};
};

}  // namespace faltung
