// The one rule by which the server orders its work:
//
//   Work with a deadline goes first, the earliest deadline first. Only a call with real-time
//   streams gets deadlines, and only within its reservation; see Account. All other work shares the
//   remaining time equally between tenants, and a tenant's time equally between its calls.
//
// Each thread of the event loop has a Scheduler, and so has each WorkerPool. A Scheduler reads no
// clock and cannot interrupt work, so its users keep each piece short. One thread at a time.

#pragma once

#include <cstddef>
#include <list>
#include <map>
#include <utility>

#include "server/base/account.h"
#include "server/base/fair_queue.h"

namespace faltung {

template <typename Work>
class Scheduler {
 public:
  struct Job {
    Claim claim;
    Work work;
  };

  bool empty() const { return size_ == 0; }
  bool has_urgent() const { return !urgent_.empty(); }
  size_t size() const { return size_; }

  // A call's jobs without a deadline keep their order.
  void Push(Claim claim, Work work) {
    ++size_;
    if (const auto deadline = claim.deadline) {
      urgent_.emplace(*deadline, Job{std::move(claim), std::move(work)});
    } else {
      Jobs& jobs = tenants_.Enter(claim.tenant).Enter(claim.account.get());
      jobs.push_back({std::move(claim), std::move(work)});
    }
  }

  // Takes out the job that is to run next. There must be one.
  Job Pop() {
    --size_;
    if (!urgent_.empty()) return std::move(urgent_.extract(urgent_.begin()).mapped());
    return tenants_.TakeFromFirst([](FairQueue<Jobs>& calls) {
      return calls.TakeFromFirst([](Jobs& jobs) {
        Job job = std::move(jobs.front());
        jobs.pop_front();
        return job;
      });
    });
  }

  // Counts the CPU time that a job has taken, once the job has ended.
  void Charge(const Claim& claim, Clock::duration time, Clock::time_point now) {
    if (claim.deadline) {
      claim.account->Charge(time, now);
    } else {
      tenants_.Charge(claim.tenant, time).Charge(claim.account.get(), time);
    }
  }

 private:
  using Jobs = std::list<Job>;

  std::multimap<Clock::time_point, Job> urgent_;
  FairQueue<FairQueue<Jobs>> tenants_;
  size_t size_ = 0;
};

}  // namespace faltung
