// Threads for work that must stay off the event loop. A job gets a thread of its own while there
// are fewer than the limit, so a short one does not wait for a long one. Any thread may post.

#pragma once

#include <condition_variable>
#include <coroutine>
#include <deque>
#include <functional>
#include <mutex>
#include <string>
#include <thread>
#include <vector>

namespace faltung {

enum class Priority {
  kNormal,
  kLow,  // The event loop runs first when cores are scarce.
};

class WorkerPool {
 public:
  // `name` becomes the name of the threads, and has at most 15 characters.
  WorkerPool(std::string name, int max_threads, Priority priority);

  // Finishes all jobs, including those that they post and the coroutines that they have suspended.
  ~WorkerPool();

  // An exception that leaves the job is logged.
  void Post(std::function<void()> job);

  // Makes the calling thread a pool for this one job, and finishes it as the destructor would.
  static void RunHere(std::function<void()> job);

 private:
  friend class Continuation;

  WorkerPool() = default;

  void AddThread();
  void Run();
  // Only the pool's own threads start more, because a thread inherits the priority of its starter.
  void KeepOneIdle();

  const std::string name_ = "blocking";
  const size_t max_threads_ = 0;
  const Priority priority_ = Priority::kNormal;

  std::mutex mutex_;
  std::condition_variable posted_;
  std::deque<std::function<void()>> jobs_;
  size_t busy_threads_ = 0;
  size_t suspended_coroutines_ = 0;
  bool is_closing_ = false;
  std::vector<std::jthread> threads_;
};

// Resumes a suspended coroutine on the pool that it was running on. Make the Continuation on that
// pool, and call Resume exactly once, from any thread.
class Continuation {
 public:
  Continuation();

  void Resume(std::coroutine_handle<> coroutine) const;

 private:
  WorkerPool* pool_;
};

}  // namespace faltung
