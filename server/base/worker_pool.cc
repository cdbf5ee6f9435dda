#include "server/base/worker_pool.h"

#include <fmt/format.h>
#include <pthread.h>
#include <sys/resource.h>
#include <unistd.h>

#include <exception>
#include <stdexcept>
#include <utility>

#include "server/base/log.h"
#include "server/base/process_usage.h"

namespace faltung {
namespace {

thread_local WorkerPool* current_pool = nullptr;
thread_local const Claim* current_claim = nullptr;

// Applies to the calling thread. It cannot be undone, because raising a priority needs privileges.
void LowerPriority() {
  constexpr int kNiceness = 10;
  setpriority(PRIO_PROCESS, gettid(), getpriority(PRIO_PROCESS, getpid()) + kNiceness);
}

}  // namespace

WorkerPool::Blocking::Blocking() {
  const std::lock_guard lock(current_pool->mutex_);
  ++current_pool->blocked_threads_;
  current_pool->KeepOneIdle();
  current_pool->WakeOne();
}

WorkerPool::Blocking::~Blocking() {
  const std::lock_guard lock(current_pool->mutex_);
  --current_pool->blocked_threads_;
}

WorkerPool::WorkerPool(std::string name, int width, Priority priority)
    : name_(std::move(name)), width_(width), priority_(priority) {
  const std::lock_guard lock(mutex_);
  AddThread();
}

WorkerPool::~WorkerPool() {
  {
    const std::lock_guard lock(mutex_);
    is_closing_ = true;
    WakeOne();
  }
  threads_.clear();
}

void WorkerPool::Post(std::function<void()> job, Claim claim) {
  const std::lock_guard lock(mutex_);
  jobs_.Push(std::move(claim), std::move(job));
  WakeOne();
}

void WorkerPool::RunHere(std::function<void()> job) {
  WorkerPool pool;
  pool.is_closing_ = true;
  pool.jobs_.Push({}, std::move(job));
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
  if (is_closing_ || busy_threads_ < threads_.size() || !has_room()) return;
  try {
    AddThread();
  } catch (const std::exception& error) {
    Log(LogLevel::kWarning,
        fmt::format("cannot start another {} thread, so jobs may wait: {}", name_, error.what()));
  }
}

void WorkerPool::WakeOne() {
  const bool has_work = !jobs_.empty() && has_room();
  if (sleeping_threads_ == 0 || !(has_work || is_finished())) return;
  --sleeping_threads_;
  wake_ups_.WakeOne();
}

void WorkerPool::Run() {
  WorkerPool* const outer_pool = std::exchange(current_pool, this);
  const Claim* const outer_claim = current_claim;
  std::unique_lock lock(mutex_);
  while (!is_finished()) {
    if (jobs_.empty() || !has_room()) {
      ++sleeping_threads_;
      lock.unlock();
      wake_ups_.Sleep();
      lock.lock();
      continue;
    }
    auto [claim, job] = jobs_.Pop();
    ++busy_threads_;
    KeepOneIdle();
    lock.unlock();
    current_claim = &claim;
    const auto start = ThreadCpuTime();
    try {
      job();
    } catch (const std::exception& error) {
      Log(LogLevel::kError, fmt::format("a {} job failed: {}", name_, error.what()));
    }
    job = nullptr;
    const auto time = ThreadCpuTime() - start;
    lock.lock();
    jobs_.Charge(claim, time, Clock::now());
    --busy_threads_;
  }
  WakeOne();  // The next thread then ends too.
  current_claim = outer_claim;
  current_pool = outer_pool;
}

Continuation::Continuation() : pool_(current_pool) {
  if (pool_ == nullptr) throw std::logic_error("a coroutine waits outside of any pool");
  claim_ = *current_claim;
  const std::lock_guard lock(pool_->mutex_);
  ++pool_->suspended_coroutines_;
}

void Continuation::Resume(std::coroutine_handle<> coroutine) const {
  // Once the lock is released, the coroutine may destroy this object, and the pool may end.
  WorkerPool& pool = *pool_;
  const std::lock_guard lock(pool.mutex_);
  pool.jobs_.Push(claim_, coroutine);
  --pool.suspended_coroutines_;
  pool.WakeOne();
}

}  // namespace faltung
