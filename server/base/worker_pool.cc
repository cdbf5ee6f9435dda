#include "server/base/worker_pool.h"

#include <fmt/format.h>
#include <pthread.h>

#include <exception>
#include <utility>

#include "server/base/log.h"
#include "server/base/priority.h"

namespace faltung {

WorkerPool::WorkerPool(std::string name, int max_threads, Priority priority)
    : name_(std::move(name)), max_threads_(max_threads), priority_(priority) {
  const std::lock_guard lock(mutex_);
  threads_.emplace_back([this] { Run(); });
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

void WorkerPool::KeepOneIdle() {
  if (busy_threads_ < threads_.size() || threads_.size() == max_threads_ || is_closing_) return;
  try {
    threads_.emplace_back([this] { Run(); });
  } catch (const std::exception& error) {
    Log(LogLevel::kWarning,
        fmt::format("cannot start another {} thread, so jobs may wait: {}", name_, error.what()));
  }
}

void WorkerPool::Run() {
  pthread_setname_np(pthread_self(), name_.c_str());
  if (priority_ == Priority::kLow) LowerPriority();
  std::unique_lock lock(mutex_);
  while (true) {
    posted_.wait(lock, [this] { return is_closing_ || !jobs_.empty(); });
    if (jobs_.empty()) return;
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
}

}  // namespace faltung
