#include "server/base/worker_pool.h"

#include <fmt/format.h>
#include <pthread.h>
#include <sys/resource.h>
#include <unistd.h>

#include <exception>
#include <stdexcept>
#include <utility>

#include "server/base/log.h"

namespace faltung {
namespace {

thread_local WorkerPool* current_pool = nullptr;

// Applies to the calling thread. It cannot be undone, because raising a priority needs privileges.
void LowerPriority() {
  constexpr int kNiceness = 10;
  setpriority(PRIO_PROCESS, gettid(), getpriority(PRIO_PROCESS, getpid()) + kNiceness);
}

}  // namespace

WorkerPool::WorkerPool(std::string name, int max_threads, Priority priority)
    : name_(std::move(name)), max_threads_(max_threads), priority_(priority) {
  const std::lock_guard lock(mutex_);
  AddThread();
}

WorkerPool::~WorkerPool() {
  {
    const std::lock_guard lock(mutex_);
    is_closing_ = true;
  }
  posted_.notify_all();
  threads_.clear();
}

void WorkerPool::Post(std::function<void()> job) {
  {
    const std::lock_guard lock(mutex_);
    jobs_.push_back(std::move(job));
  }
  posted_.notify_one();
}

void WorkerPool::RunHere(std::function<void()> job) {
  WorkerPool pool;
  pool.is_closing_ = true;
  pool.jobs_.push_back(std::move(job));
  pool.Run();
}

void WorkerPool::AddThread() {
  threads_.emplace_back([this] {
    pthread_setname_np(pthread_self(), name_.c_str());
    if (priority_ == Priority::kLow) LowerPriority();
    Run();
  });
}

void WorkerPool::KeepOneIdle() {
  if (is_closing_ || busy_threads_ < threads_.size() || threads_.size() == max_threads_) return;
  try {
    AddThread();
  } catch (const std::exception& error) {
    Log(LogLevel::kWarning,
        fmt::format("cannot start another {} thread, so jobs may wait: {}", name_, error.what()));
  }
}

void WorkerPool::Run() {
  WorkerPool* const outer_pool = std::exchange(current_pool, this);
  std::unique_lock lock(mutex_);
  while (true) {
    posted_.wait(lock,
                 [this] { return !jobs_.empty() || (is_closing_ && suspended_coroutines_ == 0); });
    if (jobs_.empty()) break;
    std::function<void()> job = std::move(jobs_.front());
    jobs_.pop_front();
    ++busy_threads_;
    KeepOneIdle();
    lock.unlock();
    try {
      job();
    } catch (const std::exception& error) {
      Log(LogLevel::kError, fmt::format("a {} job failed: {}", name_, error.what()));
    }
    job = nullptr;
    lock.lock();
    --busy_threads_;
  }
  posted_.notify_all();
  current_pool = outer_pool;
}

Continuation::Continuation() : pool_(current_pool) {
  if (pool_ == nullptr) throw std::logic_error("a coroutine waits outside of any pool");
  const std::lock_guard lock(pool_->mutex_);
  ++pool_->suspended_coroutines_;
}

void Continuation::Resume(std::coroutine_handle<> coroutine) const {
  // Once the lock is released, the coroutine may destroy this object, and the pool may end.
  WorkerPool& pool = *pool_;
  const std::lock_guard lock(pool.mutex_);
  pool.jobs_.emplace_back(coroutine);
  --pool.suspended_coroutines_;
  pool.posted_.notify_one();
}

}  // namespace faltung
